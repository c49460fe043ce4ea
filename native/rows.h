// Makes scanned messages into COPY rows, for as long as they are of the usual kind. src/rows/native-rows.ts says
// which plans that can serve. No finding is trusted: one that lies outside the bytes ends the run like any oddity.
#pragma once

#include <stdexcept>

#include "avro-values.h"
#include "formats.h"
#include "scanner.h"

namespace penstock {

struct RowLayout {
  std::vector<Column> columns;
  std::vector<int32_t> unknown_members;  // Findings that must be Missing, or the message has outgrown the plan.
  int32_t width;  // Of a message's findings.

  bool is_sound() const {
    const auto fits = [&](int32_t finding) { return finding >= 0 && finding <= width - FINDING_WIDTH; };
    return width > FINDING_WIDTH && !columns.empty() &&
           std::all_of(columns.begin(), columns.end(), [&](const Column& each) { return fits(each.finding); }) &&
           std::all_of(unknown_members.begin(), unknown_members.end(), fits);
  }
};

template <typename Format>
bool write_row(const RowLayout& layout, Slice<uint8_t> bytes, const int32_t* findings, Format& out, Position limit) {
  constexpr int32_t WHOLE = 1;
  const auto has_room = [&](size_t json_bytes) { return room_for(json_bytes) + room_for(0) <= size_t(limit - out.at); };
  if (findings[WHOLE] != Object || !has_room(0)) return false;
  for (int32_t finding : layout.unknown_members) {
    if (findings[finding] != Missing) return false;
  }

  bool is_matched = false;
  out.begin_row(layout.columns.size());
  for (const Column& column : layout.columns) {
    const int32_t* finding = findings + column.finding;
    const Kind kind = Kind(finding[0]);
    const int32_t start = finding[1], end = finding[2];
    if (kind < column.least_kind) return false;
    is_matched |= kind != Missing;
    if (kind <= Null) {
      if (!has_room(0)) return false;
      out.null();
      continue;
    }
    if (start < 0 && size_t(~start) <= bytes.size) {  // As src/schemas/avro/scanner.ts reports a value.
      const AvroReader reader{bytes.data + ~start, bytes.data + bytes.size};
      if (!AvroValue<Format>(out, column, kind).write(Form(end & FORM_MASK), reader, has_room)) return false;
      continue;
    }
    const int64_t least_bytes = kind >= PlainString ? 2 : 1;
    if (start < 0 || end < start + least_bytes || size_t(end) > bytes.size || !has_room(end - start)) return false;
    if (!out.value(column, kind, bytes.data + start, bytes.data + end)) return false;
  }
  out.end_row();
  return is_matched;
}

// Writes up to `ends.size` rows from `out[start]` on, notes where each ends, and returns how many there are.
template <typename Format>
int32_t write_rows(const RowLayout& layout, Slice<uint8_t> bytes, Slice<int32_t> findings, Slice<uint8_t> out,
                   size_t start, Slice<int32_t> ends) {
  if (ends.size > findings.size / layout.width || start > out.size) {
    throw std::out_of_range("The rows do not fit the findings or the output.");
  }
  Format format{{out.data + start}};
  Position limit = out.data + std::max(start, std::min<size_t>(out.size, INT32_MAX));
  size_t row = 0;
  for (; row < ends.size && write_row(layout, bytes, findings.data + row * layout.width, format, limit); row++) {
    ends.data[row] = int32_t(format.at - out.data);
  }
  return int32_t(row);
}

}  // namespace penstock
