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

// Skips one digit or more, eight at a time. The text must be padded as for a key.
inline bool skip_digits(Position& at) {
  constexpr uint64_t EACH = 0x0101010101010101;
  for (Position start = at;; at += sizeof EACH) {
    // A carry spoils only the bytes after one that is no digit.
    const uint64_t values = load_word(at) ^ ('0' * EACH), others = (values | (values + 6 * EACH)) & (0xf0 * EACH);
    if (others) return (at += __builtin_ctzll(others) / 8) != start;
  }
}

// Missing if it is not a number. Its value is never computed, so no size is too great.
// What lies at `end` is white space or the next token, and so no part of a number.
[[gnu::always_inline]] inline Kind number_kind(Position at, Position end) {
  if (*at == '-') at++;
  if (*at == '0') {
    at++;
  } else if (!skip_digits(at)) {
    return Missing;
  }
  if (at == end) return Integer;
  if (*at == '.' && !skip_digits(++at)) return Missing;
  if (at < end && (*at == 'e' || *at == 'E')) {
    if (*++at == '+' || *at == '-') at++;
    if (!skip_digits(at)) return Missing;
  }
  return at == end ? Decimal : Missing;
}

template <size_t SIZE>
inline bool is_word(Position at, Position end, const char (&word)[SIZE]) {
  return size_t(end - at) == SIZE - 1 && std::memcmp(at, word, SIZE - 1) == 0;
}

// Of a value that is no string and no container. Missing if it is not valid.
[[gnu::always_inline]] inline Kind atom_kind(Position start, Position end) {
  return *start <= '9'                  ? number_kind(start, end)
         : is_word(start, end, "true")  ? True
         : is_word(start, end, "false") ? False
         : is_word(start, end, "null")  ? Null
                                        : Missing;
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
