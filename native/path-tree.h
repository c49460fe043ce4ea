// Follows the tree that src/json/path-tree.ts lays out, and writes down what it finds.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <vector>

namespace penstock {

// As in src/json/findings.ts.
enum Verdict : int32_t { Valid, Invalid };
enum Kind : int32_t {
  Missing, Null, False, True, Integer, Decimal, PlainString, EscapedString, Array, Object
};
constexpr int32_t FINDING_WIDTH = 3;

// src/json/path-tree.ts describes the fields.
struct Node {
  int32_t rank, key_start, first_child, child_count, own_start, own_end, below_end;
};
constexpr int32_t NODE_WIDTH = sizeof(Node) / sizeof(int32_t);
constexpr int32_t OTHER_RANK = INT32_MIN;

// Keys are read a word at a time, so whatever holds one has this much to spare after it.
constexpr int32_t KEY_PADDING_BYTES = sizeof(uint64_t) - 1;

// The first of the eight bytes is the lowest.
inline uint64_t load_word(const uint8_t* bytes) {
  uint64_t word;
  std::memcpy(&word, bytes, sizeof word);
  return __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ ? __builtin_bswap64(word) : word;
}

struct PathTree {
  std::vector<Node> nodes;  // Here `first_child` counts nodes, not integers.
  std::vector<uint8_t> keys;  // Padded.
  std::vector<int32_t> targets;
  int32_t width;

  // Checked once, so that nothing below needs to check a position.
  bool is_sound() const {
    auto fits = [](int64_t start, int64_t length, size_t size) {
      return start >= 0 && length >= 0 && start + length <= int64_t(size);
    };
    if (nodes.empty() || width < 1) return false;
    size_t children = 0;
    for (const Node& node : nodes) {
      children += node.child_count;
      if (!fits(node.key_start, int64_t(std::max(node.rank, 0)) + KEY_PADDING_BYTES, keys.size()) ||
          !fits(node.first_child, node.child_count, nodes.size()) ||
          !fits(node.own_start, int64_t(node.own_end) - node.own_start, targets.size()) ||
          !fits(node.own_end, int64_t(node.below_end) - node.own_end, targets.size())) {
        return false;
      }
    }
    for (int32_t target : targets) {
      if (!fits(target, FINDING_WIDTH, width)) return false;
    }
    return children < nodes.size();
  }

  // The child that takes the members that no other does.
  const Node* other_child(const Node* parent) const {
    const Node* first = nodes.data() + parent->first_child;
    return parent->child_count > 0 && first->rank == OTHER_RANK ? first : nullptr;
  }

  void record(const Node* node, int32_t* findings, Kind kind, int32_t start, int32_t end) const {
    write(node->own_start, node->own_end, findings, kind, start, end);
  }

  // The last duplicate of a key wins, so nothing found beneath an earlier one may remain.
  void forget_below(const Node* node, int32_t* findings) const {
    write(node->own_end, node->below_end, findings, Missing, 0, 0);
  }

 private:
  void write(int32_t first, int32_t last, int32_t* findings, Kind kind, int32_t start, int32_t end) const {
    for (int32_t i = first; i < last; i++) {
      int32_t* finding = findings + targets[i];
      finding[0] = kind;
      finding[1] = start;
      finding[2] = end;
    }
  }
};

}  // namespace penstock
