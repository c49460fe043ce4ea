// The usual Avro values in COPY's formats, byte for byte as their JSON text would be written. Doubles and times go
// straight into the binary format, and strings into both. What is printed here is a few digits on the stack.
#pragma once

#include <charconv>
#include <type_traits>

#include "avro-scanner.h"
#include "formats.h"

namespace penstock {

// As in src/schemas/avro/steps.ts, where it is the low bits of a step's tag.
enum class Form : int32_t {
  Other, Whole, Double, Float, String, Boolean, Date, Millis, Micros, LocalMillis, LocalMicros
};
constexpr int32_t FORM_MASK = 15;

template <typename Format>
class AvroValue {
 public:
  // Callers make sure of room for this much JSON, or for a string's own length if that is more.
  static constexpr size_t MOST_PRINTED_BYTES = 48;

  AvroValue(Format& out, const Column& column, Kind kind) : out_(out), column_(column), kind_(kind) {}

  template <typename HasRoom>
  bool write(Form form, AvroReader reader, HasRoom has_room) {
    int64_t number;
    if (!has_room(MOST_PRINTED_BYTES)) return false;
    switch (form) {
      case Form::Whole: return reader.read_long(number) && whole(number);
      case Form::Double: return floating<double, uint64_t>(reader, Type::Float8);
      case Form::Float: return floating<float, uint32_t>(reader, Type::Float4);
      case Form::String: return reader.read_counted(number) && has_room(number + 2) && string(reader, number);
      case Form::Boolean: return print(kind_ == True ? "true" : "false"), printed();
      case Form::Date: return reader.read_long(number) && date(number);
      case Form::Millis: return reader.read_long(number) && timestamp(number, 3, true);
      case Form::Micros: return reader.read_long(number) && timestamp(number, 6, true);
      case Form::LocalMillis: return reader.read_long(number) && timestamp(number, 3, false);
      case Form::LocalMicros: return reader.read_long(number) && timestamp(number, 6, false);
      default: return false;
    }
  }

 private:
  static constexpr bool IS_BINARY = std::is_same_v<Format, BinaryFormat>;
  // As in src/rows/avro-numbers.ts.
  static constexpr int64_t EPOCH_DAYS = 10'957, USUAL_DAYS = 90'000, MICROS_PER_DAY = SECONDS_PER_DAY * 1'000'000;

  template <typename Integer>
  bool field(Integer value) {
    out_.put(int32_t(sizeof value));
    out_.put(value);
    return true;
  }

  bool whole(int64_t value) {
    if (IS_BINARY && column_.type == Type::Int8) return field(value);
    at_ = std::to_chars(at_, std::end(text_), value).ptr;
    return printed();
  }

  template <typename Float, typename Bits>
  bool floating(AvroReader reader, Type own_type) {
    Float value;
    if (!reader.read_float(value) || !std::isfinite(value)) return false;
    const Float size = std::abs(value);
    if (IS_BINARY && column_.type == own_type) {
      Bits bits;
      std::memcpy(&bits, &value, sizeof bits);
      return (size == 0 || size > std::numeric_limits<Float>::min()) && field(bits);
    }
#ifdef __cpp_lib_to_chars
    // Within these bounds, JavaScript prints the same digits.
    if (std::is_same_v<Float, double> && (size == 0 || (size >= 1e-6 && size < 1e15))) {
      at_ = std::to_chars(at_, std::end(text_), value, std::chars_format::fixed).ptr;
      return printed();
    }
#endif
    return false;
  }

  // The formats pass over a string's quotes, except for a json column. So the bytes on either side stand in for them.
  bool string(AvroReader reader, int64_t length) {
    const Position start = reader.at - length;
    if (column_.type == Type::Json || column_.type == Type::Jsonb || reader.at == reader.end) return false;
    const bool is_verbatim =
        kind_ == PlainString || (IS_BINARY && column_.type == Type::Text && !std::memchr(start, 0, length));
    return is_verbatim && out_.value(column_, PlainString, start - 1, reader.at + 1);
  }

  bool date(int64_t days) {
    if (days < -USUAL_DAYS || days > USUAL_DAYS) return false;
    if (IS_BINARY && column_.type == Type::Date) return field(int32_t(days - EPOCH_DAYS));
    print("\""), print_day(days), print("\"");
    return printed();
  }

  bool timestamp(int64_t count, int fraction_digits, bool has_zone) {
    const int64_t micros_per_unit = fraction_digits == 3 ? 1000 : 1;
    int64_t micros;
    if (__builtin_mul_overflow(count, micros_per_unit, &micros)) return false;
    if (micros < -USUAL_DAYS * MICROS_PER_DAY || micros > USUAL_DAYS * MICROS_PER_DAY) return false;
    if (IS_BINARY && (column_.type == Type::Timestamp || (column_.type == Type::Timestamptz && has_zone))) {
      return field(micros - EPOCH_DAYS * MICROS_PER_DAY);
    }
    const int64_t days = micros / MICROS_PER_DAY - (micros % MICROS_PER_DAY < 0);
    const int64_t of_day = micros - days * MICROS_PER_DAY;
    const int second = int(of_day / 1'000'000);
    print("\""), print_day(days);
    print("T"), print_digits(second / 3600, 2);
    print(":"), print_digits(second / 60 % 60, 2);
    print(":"), print_digits(second % 60, 2);
    print("."), print_digits(int(of_day % 1'000'000 / micros_per_unit), fraction_digits);
    print(has_zone ? "Z\"" : "\"");
    return printed();
  }

  // As `printDay` in src/core/calendar.ts, which counts years from March.
  void print_day(int64_t days) {
    constexpr int FIRST_MARCH = -719'468, DAYS_PER_400_YEARS = 146'097;
    const auto days_before_march = [](int year) { return FIRST_MARCH + 365 * year + year / 4 - year / 100 + year / 400; };
    int year = int((days - FIRST_MARCH) * 400 / DAYS_PER_400_YEARS) + 1;
    while (days_before_march(year) > days) year--;
    const int day_of_year = int(days - days_before_march(year)), months = (5 * day_of_year + 2) / 153;
    print_digits(year + (months >= 10), 4);
    print("-"), print_digits((months + 2) % 12 + 1, 2);
    print("-"), print_digits(day_of_year - (153 * months + 2) / 5 + 1, 2);
  }

  void print_digits(int value, int width) {
    for (int i = width - 1; i >= 0; i--, value /= 10) at_[i] = char('0' + value % 10);
    at_ += width;
  }

  void print(std::string_view text) { at_ = std::copy(text.begin(), text.end(), at_); }

  bool printed() {
    return out_.value(column_, kind_, reinterpret_cast<Position>(text_), reinterpret_cast<Position>(at_));
  }

  Format& out_;
  const Column& column_;
  const Kind kind_;
  char text_[MOST_PRINTED_BYTES];
  char* at_ = text_;
};

}  // namespace penstock
