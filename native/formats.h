// The usual values in COPY's two formats, byte for byte as src/rows/{binary,text}-format.ts write them.
// `value` returns false for whatever is left to those, and so decides nothing about a bad message.
#pragma once

#include <string_view>

#include "values.h"

namespace penstock {

// As in src/rows/native-rows.ts.
enum class Type : int32_t {
  Other, Text, Json, Jsonb, Bool, Int2, Int4, Int8, Float4, Float8, Numeric, Date, Timestamp, Timestamptz, Uuid
};

struct Column {
  int32_t finding;
  Type type;
  int32_t micros_per_unit;  // Of a time that is a number, or 0.
  int32_t least_kind;  // Null where a missing value is not simply NULL, and False where a null is not either.
};

// Callers make sure of this much room for each value, and as much again for a row's start and end.
constexpr size_t room_for(size_t json_bytes) { return 2 * json_bytes + 32; }

struct Output {
  uint8_t* at;

  template <typename Integer>
  void put(Integer value) {
    const uint64_t word = uint64_t(value) << (64 - 8 * sizeof value);
    const uint64_t ordered = __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ ? word : __builtin_bswap64(word);
    std::memcpy(at, &ordered, sizeof value);
    at += sizeof value;
  }

  void copy(Position start, Position end) { at = std::copy(start, end, at); }
};

// Decodes a string, given with its quotes, into as many bytes or fewer. -1 if PostgreSQL's text cannot hold it.
inline int32_t decode_text(Position start, Position end, uint8_t* out) {
  const int32_t length = decode_string(start + 1, end - 1, out, int32_t(end - start));
  return length < 0 || std::memchr(out, 0, length) ? -1 : length;
}

inline bool may_hold_nul(Kind kind, Position start, Position end) {
  const std::string_view json(reinterpret_cast<const char*>(start), end - start);
  return kind > PlainString && json.find("\\u0000") != json.npos;
}

struct TextFormat : Output {
  void begin_row(size_t) {}

  void end_row() { at[-1] = '\n'; }

  void null() { put('\\'), put('N'), put('\t'); }

  bool value(const Column& column, Kind kind, Position start, Position end) {
    const Type type = column.type;
    if (type == Type::Json || type == Type::Jsonb) {
      if (may_hold_nul(kind, start, end)) return false;
      escape(start, end);
    } else if (kind == PlainString) {
      const bool is_dated = end - start > 6 && start[5] == '-';  // Otherwise it may be a count in quotes.
      if (is_time(type) ? !is_dated : end - start == 2 && type != Type::Text) return false;
      copy(start + 1, end - 1);
    } else if (kind == EscapedString) {
      // It is decoded into the far half of its room, which the escaped text never overtakes.
      uint8_t* decoded = at + (end - start);
      const int32_t length = type == Type::Text ? decode_text(start, end, decoded) : -1;
      if (length < 0) return false;
      escape(decoded, decoded + length);
    } else if (kind > EscapedString || is_time(type) || (kind == Decimal && is_integer(type))) {
      return false;
    } else {
      copy(start, end);
    }
    put('\t');
    return true;
  }

 private:
  static bool is_integer(Type type) { return type >= Type::Int2 && type <= Type::Int8; }

  static bool is_time(Type type) { return type >= Type::Date && type <= Type::Timestamptz; }

  void escape(Position start, Position end) {
    for (; start < end; start++) {
      const uint8_t byte = *start;
      const uint8_t letter = byte == '\\' ? '\\' : byte == '\t' ? 't' : byte == '\n' ? 'n' : byte == '\r' ? 'r' : 0;
      if (letter) put('\\');
      put(letter ? letter : byte);
    }
  }
};

struct BinaryFormat : Output {
  void begin_row(size_t column_count) { put(int16_t(column_count)); }

  void end_row() {}

  void null() { put<int32_t>(-1); }

  [[gnu::always_inline]] bool value(const Column& column, Kind kind, Position start, Position end) {
    const bool is_number = kind == Integer || kind == Decimal;
    switch (column.type) {
      case Type::Text: return text(kind, start, end);
      case Type::Json:
      case Type::Jsonb: return !may_hold_nul(kind, start, end) && json(column.type == Type::Jsonb, start, end);
      case Type::Bool: return kind <= True && field<int8_t>(kind == True);
      case Type::Int2: return kind == Integer && integer<int16_t>(start, end);
      case Type::Int4: return kind == Integer && integer<int32_t>(start, end);
      case Type::Int8: return kind == Integer && integer<int64_t>(start, end);
      case Type::Float4: return is_number && float4(start, end);
      case Type::Float8: return is_number && float8(start, end);
      case Type::Numeric: return is_number && numeric(start, end);
      case Type::Date: return kind == PlainString && iso_time(column.type, start + 1, end - 1);
      case Type::Timestamp:
      case Type::Timestamptz:
        if (kind == Integer) return epoch_time(column.micros_per_unit, start, end);
        return kind == PlainString && iso_time(column.type, start + 1, end - 1);
      case Type::Uuid: return kind == PlainString && read_uuid(start + 1, end - 1, at + 4) && filled(16);
      default: return false;
    }
  }

 private:
  // PostgreSQL counts from the year 2000. A count of more seconds than these is left to TypeScript.
  static constexpr int64_t EPOCH_SECONDS = 946'684'800, MOST_SECONDS = 9'000'000'000, MICROS = 1'000'000;

  template <typename Integer>
  bool field(Integer value) {
    put<int32_t>(sizeof value);
    put(value);
    return true;
  }

  // Puts the length before bytes that are already in place.
  bool filled(int32_t length) {
    put(length);
    at += length;
    return true;
  }

  bool text(Kind kind, Position start, Position end) {
    if (kind == EscapedString) {
      const int32_t length = decode_text(start, end, at + 4);
      return length >= 0 && filled(length);
    }
    if (kind == PlainString) start++, end--;
    put(int32_t(end - start));
    copy(start, end);
    return true;
  }

  bool json(bool has_version, Position start, Position end) {
    put(int32_t(has_version + (end - start)));
    if (has_version) put<int8_t>(1);
    copy(start, end);
    return true;
  }

  template <typename Integer>
  bool integer(Position start, Position end) {
    int64_t value;
    return read_integer(start, end, value) && value == Integer(value) && field(Integer(value));
  }

  template <typename Bits, typename Float>
  static Bits bits_of(Float value) {
    Bits bits;
    std::memcpy(&bits, &value, sizeof bits);
    return bits;
  }

  bool float8(Position start, Position end) {
    double value;
    if (!read_double(start, end, value)) return false;
    return (value == 0 || (std::abs(value) > DBL_MIN && std::isfinite(value))) && field(bits_of<uint64_t>(value));
  }

  bool float4(Position start, Position end) {
    double value;
    if (!read_double(start, end, value) || std::abs(value) > FLT_MAX) return false;
    // Halfway between two floats, rounding twice could go the other way than rounding the digits once.
    if ((bits_of<uint64_t>(value) & 0x1fffffff) == 0x10000000) return false;
    return (value == 0 || std::abs(float(value)) > FLT_MIN) && field(bits_of<uint32_t>(float(value)));
  }

  // In groups of four digits around the point.
  bool numeric(Position start, Position end) {
    constexpr int MOST_BYTES = 500, NEGATIVE = 0x4000;
    if (end - start > MOST_BYTES || std::any_of(start, end, [](uint8_t byte) { return byte > '9'; })) return false;
    Position digits = start + (*start == '-');
    const int length = int(end - digits), point = int(std::find(digits, end, '.') - digits);
    const int scale = std::max(0, length - point - 1), whole_groups = (point + 3) / 4;
    const int groups = whole_groups + (scale + 3) / 4;
    put<int32_t>(8 + 2 * groups);
    for (int header : {groups, whole_groups - 1, digits > start ? NEGATIVE : 0, scale}) put(int16_t(header));
    for (int group = 0, i = point - 4 * whole_groups; group < groups; group++) {
      if (i == point) i++;
      int value = 0;
      for (const int last = i + 4; i < last; i++) value = 10 * value + (i >= 0 && i < length ? digits[i] - '0' : 0);
      put(int16_t(value));
    }
    return true;
  }

  bool iso_time(Type type, Position start, Position end) {
    IsoTime time;
    // Without a zone it is a time in the session's.
    if (!time.read(start, end) || (type == Type::Timestamptz && !time.has_zone)) return false;
    const int64_t seconds = time.seconds - (type == Type::Timestamptz ? time.zone_seconds : 0) - EPOCH_SECONDS;
    if (type != Type::Date) return field(seconds * MICROS + time.micros());
    return field(int32_t(seconds / SECONDS_PER_DAY - (seconds % SECONDS_PER_DAY < 0)));
  }

  bool epoch_time(int32_t micros_per_unit, Position start, Position end) {
    int64_t count, micros;
    return micros_per_unit > 0 && read_integer(start, end, count) && count >= 0 &&
           !__builtin_mul_overflow(count, micros_per_unit, &micros) && micros <= MOST_SECONDS * MICROS &&
           field(micros - EPOCH_SECONDS * MICROS);
  }
};

}  // namespace penstock
