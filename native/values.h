// Reads the usual spellings of numbers, times and UUIDs. Each function returns false for any other text.
#pragma once

#include <simdjson.h>

#include <cfloat>
#include <cmath>

#include "tokens.h"

namespace penstock {

constexpr int64_t SECONDS_PER_DAY = 86'400;

// Appends to `value` the digits up to `end` or the first other byte, and returns where they end.
inline Position read_digits(Position at, Position end, uint64_t& value) {
  for (uint8_t digit; at < end && (digit = *at - '0') <= 9; at++) value = 10 * value + digit;
  return at;
}

inline bool read_integer(Position at, Position end, int64_t& value) {
  constexpr int MOST_DIGITS = 19;  // So many cannot wrap around.
  const bool is_negative = *at == '-';
  uint64_t size = 0;
  if (end - (at += is_negative) > MOST_DIGITS || at == end || read_digits(at, end, size) != end) return false;
  value = int64_t(is_negative ? -size : size);
  return size <= uint64_t(INT64_MAX) + is_negative;
}

// Not for a number that rounds to zero without being so.
[[gnu::noinline]] inline bool read_any_double(Position at, Position end, double& value) {
  uint8_t padded[48];  // simdjson reads on to the first byte that is no part of a number.
  if (size_t(end - at) >= sizeof padded) return false;
  std::memset(padded, ' ', sizeof padded);
  std::memcpy(padded, at, end - at);
  if (simdjson::builtin::numberparsing::parse_double(padded).get(value)) return false;
  return value != 0 || std::all_of(at, end, [](uint8_t byte) { return byte <= '0'; });
}

// Up to 15 digits and their power of ten are exact as doubles, so their quotient is rounded correctly.
inline bool read_double(Position at, Position end, double& value) {
  static constexpr double POWERS[] = {1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14};
  Position first = at + (*at == '-');
  if (FLT_EVAL_METHOD != 0 || size_t(end - first) > std::size(POWERS)) return read_any_double(at, end, value);
  uint64_t digits = 0;
  Position point = read_digits(first, end, digits);
  Position fraction = point + (point < end && *point == '.');
  if (point == first || read_digits(fraction, end, digits) != end) return read_any_double(at, end, value);
  value = double(int64_t(digits)) / POWERS[end - fraction];
  if (first > at) value = -value;
  return true;
}

// -1 unless there are two digits, up to `most`.
inline int read_pair(Position at, int most) {
  const int value = 10 * (at[0] - '0') + (at[1] - '0');
  return is_digit(at[0]) && is_digit(at[1]) && value <= most ? value : -1;
}

// Days since 1970, from the ten bytes of `2024-01-31`, for a year from 1 on.
inline bool read_date(Position at, int64_t& days) {
  static constexpr int MONTH_DAYS[] = {31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
  constexpr int FIRST_MARCH = -719'468;  // Of the year 0. Years that start in March have their leap day last.
  const int century = read_pair(at, 99), years = read_pair(at + 2, 99), month = read_pair(at + 5, 12);
  if (at[4] != '-' || at[7] != '-' || century < 0 || years < 0 || century + years == 0 || month < 1) return false;
  const bool has_leap_day = month == 2 && (years == 0 ? century : years) % 4 == 0;
  const int day = read_pair(at + 8, MONTH_DAYS[month - 1] + has_leap_day);
  const int year = 100 * century + years - (month < 3);
  days = FIRST_MARCH + 365 * year + year / 4 - year / 100 + year / 400 + (153 * ((month + 9) % 12) + 2) / 5 + day - 1;
  return day >= 1;
}

struct IsoTime {
  int64_t seconds = 0;  // Since 1970, on the clock's face: the zone is not applied.
  int32_t nanos = 0;
  bool has_zone = false;
  int32_t zone_seconds = 0;

  // Takes `2024-01-31`, and that with `T23:59:59`, a fraction, and `Z` or `+01:00`.
  bool read(Position at, Position end) {
    constexpr int DATE_BYTES = 10, CLOCK_BYTES = 9, OFFSET_BYTES = 6, MOST_ZONE_HOURS = 15;
    if (end - at < DATE_BYTES || !read_date(at, seconds)) return false;
    seconds *= SECONDS_PER_DAY;
    if ((at += DATE_BYTES) == end) return true;

    if (end - at < CLOCK_BYTES || (*at != 'T' && *at != ' ') || at[3] != ':' || at[6] != ':') return false;
    const int hour = read_pair(at + 1, 23), minute = read_pair(at + 4, 59), second = read_pair(at + 7, 59);
    if ((hour | minute | second) < 0) return false;
    seconds += 3600 * hour + 60 * minute + second;
    at += CLOCK_BYTES;

    if (at < end && *at == '.') {
      Position first = ++at;
      for (int32_t worth = 100'000'000; at < end && worth > 0 && is_digit(*at); worth /= 10) {
        nanos += worth * (*at++ - '0');
      }
      if (at == first) return false;
    }

    has_zone = at < end;
    if (!has_zone || (end - at == 1 && *at == 'Z')) return true;
    if (end - at != OFFSET_BYTES || (*at != '+' && *at != '-') || at[3] != ':') return false;
    const int hours = read_pair(at + 1, MOST_ZONE_HOURS), minutes = read_pair(at + 4, 59);
    zone_seconds = (*at == '+' ? 1 : -1) * (3600 * hours + 60 * minutes);
    return (hours | minutes) >= 0;
  }

  // PostgreSQL reads a fraction as a double, scales it, and rounds half to even.
  int64_t micros() const { return nanos % 1000 == 0 ? nanos / 1000 : std::llrint(nanos / 1e9 * 1e6); }
};

// Takes 8-4-4-4-12 hex digits, and writes 16 bytes.
inline bool read_uuid(Position at, Position end, uint8_t* out) {
  const auto hex = [](uint8_t byte) {
    const uint8_t lower = byte | 0x20;
    return is_digit(byte) ? byte - '0' : lower >= 'a' && lower <= 'f' ? lower - 'a' + 10 : -1;
  };
  if (end - at != 36) return false;
  for (int i = 0; i < 16; i++, at += 2) {
    if (i >= 4 && i <= 10 && i % 2 == 0 && *at++ != '-') return false;
    const int high = hex(at[0]), low = hex(at[1]);
    if ((high | low) < 0) return false;
    out[i] = uint8_t(high << 4 | low);
  }
  return true;
}

}  // namespace penstock
