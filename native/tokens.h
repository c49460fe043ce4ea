// The parts of RFC 8259 that simdjson's first stage leaves unchecked: numbers, words and escapes.
// The rare paths are kept out of line, where they do not take registers from the walk.
#pragma once

#include <cstdint>
#include <cstring>

#include "path-tree.h"

namespace penstock {

using Position = const uint8_t*;

constexpr int UNICODE_ESCAPE_BYTES = 6;

inline bool is_digit(uint8_t byte) { return byte >= '0' && byte <= '9'; }

inline bool is_space(uint8_t byte) {
  return __builtin_expect(byte <= ' ', 0) && (byte == ' ' || byte == '\n' || byte == '\r' || byte == '\t');
}

// Skips one digit or more.
inline bool skip_digits(Position& at, Position end) {
  Position start = at;
  while (at < end && is_digit(*at)) at++;
  return at != start;
}

// Missing if it is not a number. Its value is never computed, so no size is too great.
inline Kind number_kind(Position at, Position end) {
  if (*at == '-') at++;
  if (at < end && *at == '0') {
    at++;
  } else if (!skip_digits(at, end)) {
    return Missing;
  }
  if (at == end) return Integer;
  if (*at == '.' && !skip_digits(++at, end)) return Missing;
  if (at < end && (*at == 'e' || *at == 'E')) {
    if (++at < end && (*at == '+' || *at == '-')) at++;
    if (!skip_digits(at, end)) return Missing;
  }
  return at == end ? Decimal : Missing;
}

template <size_t SIZE>
inline bool is_word(Position at, Position end, const char (&word)[SIZE]) {
  return size_t(end - at) == SIZE - 1 && std::memcmp(at, word, SIZE - 1) == 0;
}

// The end, if there is none.
inline Position find_backslash(Position at, Position end) {
  const void* found = std::memchr(at, '\\', end - at);
  return found ? static_cast<Position>(found) : end;
}

// Skips the escape whose backslash is at `at`. Returns its UTF-16 code unit, or -1 if it is not valid.
inline int32_t read_escape(Position& at, Position end) {
  if (end - at < 2) return -1;
  const uint8_t letter = at[1];
  if (letter != 'u') {
    at += 2;
    switch (letter) {
      case '"': case '\\': case '/': return letter;
      case 'b': return '\b';
      case 'f': return '\f';
      case 'n': return '\n';
      case 'r': return '\r';
      case 't': return '\t';
      default: return -1;
    }
  }
  if (end - at < UNICODE_ESCAPE_BYTES) return -1;
  int32_t unit = 0;
  for (int i = 2; i < UNICODE_ESCAPE_BYTES; i++) {
    const uint8_t lower = at[i] | 0x20;
    if (!is_digit(at[i]) && (lower < 'a' || lower > 'f')) return -1;
    unit = (unit << 4) | (is_digit(at[i]) ? at[i] - '0' : lower - 'a' + 10);
  }
  at += UNICODE_ESCAPE_BYTES;
  return unit;
}

// Returns the first backslash at or past `limit`, or null if an escape before it is not valid.
[[gnu::noinline]] inline Position skip_escapes(Position backslash, Position limit, Position text_end) {
  while (backslash < limit) {
    if (read_escape(backslash, limit) < 0) return nullptr;
    backslash = find_backslash(backslash, text_end);
  }
  return backslash;
}

// Decodes the inside of a valid string into `out`, and returns its length in bytes.
// Returns -1 if it holds a lone surrogate, or does not fit.
[[gnu::noinline]]
inline int32_t decode_string(Position at, Position end, uint8_t* out, int32_t capacity) {
  // The bits that mark the first byte of a UTF-8 character, by the number of bytes that follow it.
  static constexpr uint8_t UTF8_LEAD[] = {0, 0xc0, 0xe0, 0xf0};
  int32_t length = 0;
  while (at < end) {
    if (*at != '\\') {
      if (length == capacity) return -1;
      out[length++] = *at++;
      continue;
    }
    int32_t code_point = read_escape(at, end);
    if (code_point < 0) return -1;
    if (code_point >= 0xd800 && code_point <= 0xdfff) {
      if (code_point >= 0xdc00 || at == end || *at != '\\') return -1;
      const int32_t low = read_escape(at, end);
      if (low < 0xdc00 || low > 0xdfff) return -1;
      code_point = 0x10000 + ((code_point - 0xd800) << 10) + (low - 0xdc00);
    }
    int following = code_point < 0x80 ? 0 : code_point < 0x800 ? 1 : code_point < 0x10000 ? 2 : 3;
    if (length + following >= capacity) return -1;
    out[length++] = UTF8_LEAD[following] | (code_point >> (6 * following));
    while (following-- > 0) out[length++] = 0x80 | ((code_point >> (6 * following)) & 0x3f);
  }
  return length;
}

}  // namespace penstock
