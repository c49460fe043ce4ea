// The checksum of Kafka's record batches, by the processor's own instruction.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>

#ifdef __x86_64__
#include <nmmintrin.h>

namespace penstock {

inline bool has_crc32c() { return __builtin_cpu_supports("sse4.2"); }

[[gnu::target("sse4.2")]] inline uint32_t crc32c(const uint8_t* at, size_t length) {
  uint64_t crc = UINT32_MAX;
  for (uint64_t word; length >= sizeof word; at += sizeof word, length -= sizeof word) {
    std::memcpy(&word, at, sizeof word);
    crc = _mm_crc32_u64(crc, word);
  }
  for (; length > 0; length--) crc = _mm_crc32_u8(uint32_t(crc), *at++);
  return ~uint32_t(crc);
}

}  // namespace penstock
#endif
