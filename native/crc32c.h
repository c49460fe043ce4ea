// The checksum of Kafka's record batches, by the processor's own instruction.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>

#ifdef __x86_64__
#include <nmmintrin.h>

namespace penstock {

inline bool has_crc32c() { return __builtin_cpu_supports("sse4.2"); }

// The instruction takes three cycles, and one can start in each. So three lanes of this length run side by side.
constexpr size_t LANE_BYTES = 512;
// This is the first to read what another thread wrote, and the lanes hide their direction from the processor.
constexpr size_t PREFETCH_BYTES = 4096;

[[gnu::target("sse4.2")]] inline uint64_t add_word(uint64_t crc, const uint8_t* at) {
  uint64_t word;
  std::memcpy(&word, at, sizeof word);
  return _mm_crc32_u64(crc, word);
}

// What a checksum becomes over a lane of zeros. That is linear, so each of its bytes has a table.
class LaneShift {
 public:
  [[gnu::target("sse4.2")]] LaneShift() {
    for (int byte = 0; byte < 4; byte++) {
      for (uint32_t value = 0; value < 256; value++) {
        uint64_t crc = value << (8 * byte);
        for (size_t done = 0; done < LANE_BYTES; done += 8) crc = _mm_crc32_u64(crc, 0);
        tables_[byte][value] = uint32_t(crc);
      }
    }
  }

  uint32_t operator()(uint32_t crc) const {
    return tables_[0][crc & 255] ^ tables_[1][crc >> 8 & 255] ^ tables_[2][crc >> 16 & 255] ^ tables_[3][crc >> 24];
  }

 private:
  uint32_t tables_[4][256];
};

[[gnu::target("sse4.2")]] inline uint32_t crc32c(const uint8_t* at, size_t length) {
  static const LaneShift shift;
  uint64_t crc = UINT32_MAX;
  for (; length >= 3 * LANE_BYTES; at += 3 * LANE_BYTES, length -= 3 * LANE_BYTES) {
    uint64_t second = 0, third = 0;
    for (size_t i = 0; i < LANE_BYTES; i += 8) {
      __builtin_prefetch(at + PREFETCH_BYTES + 3 * i);
      crc = add_word(crc, at + i);
      second = add_word(second, at + LANE_BYTES + i);
      third = add_word(third, at + 2 * LANE_BYTES + i);
    }
    crc = shift(shift(crc) ^ second) ^ third;
  }
  for (; length >= 8; at += 8, length -= 8) crc = add_word(crc, at);
  for (; length > 0; length--) crc = _mm_crc32_u8(uint32_t(crc), *at++);
  return ~uint32_t(crc);
}

}  // namespace penstock
#endif
