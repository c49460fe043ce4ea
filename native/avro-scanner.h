// Scans Avro messages as src/schemas/avro/scanner.ts does, for as long as they are valid and of the usual kind.
// It stops before any other, and so decides nothing about a bad message.
#pragma once

#include <cmath>

#include "scanner.h"

namespace penstock {

// As in src/schemas/avro/steps.ts. A step with any other is left to TypeScript.
enum class Encoding : int32_t {
  Null, Boolean, Int, Long, Float, Double, String, Bytes, Fixed, Enum, Array, Map, Record, Union
};

// As src/schemas/avro/step-table.ts lays it out. Parts and targets are ranges of the table's links.
struct AvroStep {
  Encoding encoding;
  int32_t kind, tag, text_bytes;
  int32_t size;  // The bytes of a fixed, the most bytes of a `bytes`, or the symbols of an enum.
  int32_t first_part, part_count, first_target, target_count;
};

// Reads Avro's pieces. Each method returns false if the bytes do not hold one.
struct AvroReader {
  Position at, end;

  bool take(int64_t count) {
    if (count < 0 || count > end - at) return false;
    at += count;
    return true;
  }

  bool read_long(int64_t& value) {
    uint64_t zigzag = 0;
    for (int shift = 0; at < end; shift += 7) {
      const uint8_t byte = *at++;
      if (shift == 63 && byte > 1) return false;
      zigzag |= uint64_t(byte & 0x7f) << shift;
      if (byte >= 0x80) continue;
      value = int64_t(zigzag >> 1) ^ -int64_t(zigzag & 1);
      return true;
    }
    return false;
  }

  template <typename Float>
  bool read_float(Float& value) {
    uint8_t bytes[sizeof value];
    if (!take(sizeof value)) return false;
    std::memcpy(bytes, at - sizeof value, sizeof value);
    if (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__) std::reverse(bytes, bytes + sizeof value);
    std::memcpy(&value, bytes, sizeof value);
    return true;
  }

  // Passes a length and that many bytes.
  bool read_counted(int64_t& length) { return read_long(length) && take(length); }
};

// Belongs to one call.
class AvroScanner {
 public:
  AvroScanner(Slice<int32_t> step_fields, Slice<int32_t> links, int32_t width)
      : steps_(step_fields.size / STEP_WIDTH), links_(links.data, links.data + links.size), width_(width) {
    for (size_t i = 0; i < steps_.size(); i++) {
      std::memcpy(&steps_[i], step_fields.data + i * STEP_WIDTH, sizeof(AvroStep));
    }
    if (!is_sound()) throw std::invalid_argument("The table of Avro steps is malformed.");
  }

  // Returns how many messages it has scanned into findings that were all zero. It takes the most JSON text that each
  // may stand for from `text_left`, and stops before one for which that is not enough.
  int32_t scan(Slice<uint8_t> bytes, Slice<int32_t> spans, Slice<int32_t> findings, int32_t& text_left) {
    const size_t count = spans.size / 2;
    if (count > findings.size / width_) throw std::out_of_range("The messages do not fit the findings.");
    bytes_ = bytes.data;
    size_t i = 0;
    for (; i < count; i++) {
      const int32_t start = spans.data[2 * i], end = spans.data[2 * i + 1];
      if (start < 0) continue;
      if (end < start || size_t(end) > bytes.size) throw std::out_of_range("A message's span lies outside the bytes.");
      reader_ = {bytes.data + start, bytes.data + end};
      findings_ = findings.data + i * width_;
      text_left_ = text_left - TEXT_PER_BYTE * (end - start);
      if (!values(&ROOT, 1, 0) || reader_.at != reader_.end) break;
      text_left = int32_t(text_left_);
    }
    return int32_t(i);
  }

 private:
  static constexpr size_t STEP_WIDTH = sizeof(AvroStep) / sizeof(int32_t);
  static constexpr int32_t ROOT = 0;
  static constexpr int64_t TEXT_PER_BYTE = 6;
  // Far below the limit on depth, which is for TypeScript to judge.
  static constexpr int USUAL_DEPTH = 64;

  bool is_sound() const {
    const auto all_below = [&](int32_t first, int32_t count, int64_t limit) {
      if (first < 0 || count < 0 || size_t(first) + count > links_.size()) return false;
      const auto links = links_.begin() + first;
      return std::all_of(links, links + count, [&](int32_t link) { return link >= 0 && link < limit; });
    };
    return width_ > 0 && !steps_.empty() && std::all_of(steps_.begin(), steps_.end(), [&](const AvroStep& step) {
      return step.text_bytes > 0 && all_below(step.first_part, step.part_count, steps_.size()) &&
             all_below(step.first_target, step.target_count, width_ - FINDING_WIDTH + 1);
    });
  }

  // Passes one value for each step.
  bool values(const int32_t* ids, int32_t count, int depth) {
    if (depth > USUAL_DEPTH) return false;
    for (int32_t i = 0; i < count; i++) {
      const AvroStep* step = &steps_[ids[i]];
      if (step->encoding == Encoding::Union) {
        int64_t branch;
        if (!reader_.read_long(branch) || branch < 0 || branch >= step->part_count) return false;
        step = &steps_[links_[step->first_part + branch]];
      }
      const int32_t start = int32_t(reader_.at - bytes_);
      const Kind kind = (text_left_ -= step->text_bytes) < 0 ? Missing : value(*step, depth);
      if (kind == Missing) return false;
      for (int32_t target = 0; target < step->target_count; target++) {
        int32_t* finding = findings_ + links_[step->first_target + target];
        finding[0] = kind, finding[1] = ~start, finding[2] = step->tag;
      }
    }
    return true;
  }

  // Its kind as JSON, or Missing.
  [[gnu::always_inline]] Kind value(const AvroStep& step, int depth) {
    const auto when = [&](bool is_valid) { return is_valid ? Kind(step.kind) : Missing; };
    int64_t number;
    switch (step.encoding) {
      case Encoding::Null: return Null;
      case Encoding::Boolean: return !reader_.take(1) || reader_.at[-1] > 1 ? Missing : reader_.at[-1] ? True : False;
      case Encoding::Int: return when(reader_.read_long(number) && number == int32_t(number));
      case Encoding::Long: return when(reader_.read_long(number));
      case Encoding::Float: return floating<float>();
      case Encoding::Double: return floating<double>();
      case Encoding::String: return string();
      case Encoding::Bytes: return when(reader_.read_counted(number) && number <= step.size);
      case Encoding::Fixed: return when(reader_.take(step.size));
      case Encoding::Enum: return when(reader_.read_long(number) && number >= 0 && number < step.size);
      case Encoding::Array:
      case Encoding::Map: return when(collection(step, depth + 1));
      case Encoding::Record: return when(values(links_.data() + step.first_part, step.part_count, depth + 1));
      default: return Missing;
    }
  }

  // No path leads into it, and its one part is the step for each item.
  bool collection(const AvroStep& step, int depth) {
    for (int64_t count, block_bytes; step.part_count == 1 && reader_.read_long(count);) {
      if (count == 0) return true;
      if (count < 0 && !reader_.read_long(block_bytes)) return false;
      for (; count != 0; count += count < 0 ? 1 : -1) {
        if (step.encoding == Encoding::Map && string() == Missing) return false;
        if (!values(&links_[step.first_part], 1, depth)) return false;
      }
    }
    return false;
  }

  template <typename Float>
  Kind floating() {
    constexpr double LEAST_WITH_EXPONENT = 1e21;
    Float value;
    if (!reader_.read_float(value)) return Missing;
    if (!std::isfinite(value)) return PlainString;
    return std::floor(value) == value && std::abs(value) < LEAST_WITH_EXPONENT ? Integer : Decimal;
  }

  Kind string() {
    constexpr uint64_t ONES = 0x0101010101010101, TOP_BITS = 0x80 * ONES;
    int64_t length;
    if (!reader_.read_counted(length)) return Missing;
    const Position start = reader_.at - length;
    uint64_t all = 0, escaped = 0;
    const auto note = [&](uint64_t word) {
      // Some top bit comes out set if, and only if, a byte is a control character, a quote or a backslash.
      const uint64_t control_or_quote = (word ^ 0x02 * ONES) - 0x21 * ONES, backslash = (word ^ '\\' * ONES) - ONES;
      escaped |= (control_or_quote | backslash) & ~word;
      all |= word;
    };
    uint64_t word = 'a' * ONES;
    if (length < 8) {
      for (int i = 0; i < length; i++) word = word << 8 | start[i];
      note(word);
    } else {
      for (int64_t i = 0; i < length; i += 8) std::memcpy(&word, start + std::min(i, length - 8), 8), note(word);
    }
    if (all & TOP_BITS && !simdjson::validate_utf8(reinterpret_cast<const char*>(start), length)) return Missing;
    return escaped & TOP_BITS ? EscapedString : PlainString;
  }

  std::vector<AvroStep> steps_;
  const std::vector<int32_t> links_;
  const int32_t width_;
  Position bytes_ = nullptr;
  AvroReader reader_{};
  int32_t* findings_ = nullptr;
  int64_t text_left_ = 0;
};

}  // namespace penstock
