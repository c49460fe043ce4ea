// Finds a node's child by its key or its place in an array, nearly always with one look into a hash table.
#pragma once

#include "path-tree.h"

namespace penstock {

class ChildIndex {
 public:
  // It points into the tree, which must be sound and stay where it is.
  explicit ChildIndex(const PathTree& tree) {
    int bits = 4;
    while ((size_t(1) << bits) < SLOTS_PER_NODE * tree.nodes.size()) bits++;
    slots_.resize(size_t(1) << bits);
    mask_ = slots_.size() - 1;
    for (const Node& parent : tree.nodes) {
      for (int32_t i = 0; i < parent.child_count; i++) {
        const Node& child = tree.nodes[parent.first_child + i];
        const uint8_t* key = child.rank > 0 ? tree.keys.data() + child.key_start : nullptr;
        const Step step(&parent, child.rank, key);
        size_t at = step.hash() & mask_;
        while (slots_[at].child) at = (at + 1) & mask_;
        slots_[at] = {step, key, &child};
      }
    }
  }

  // The child with this rank and, if the rank is a key's length, with this key.
  [[gnu::always_inline]] const Node* find(const Node* parent, int32_t rank, const uint8_t* key) const {
    const Step step(parent, rank, key);
    const bool is_long = key && rank > 2 * WORD_BYTES;
    for (size_t at = step.hash() & mask_;; at = (at + 1) & mask_) {
      const Slot& slot = slots_[at];
      if (!slot.child || (slot.step == step && (!is_long || !std::memcmp(slot.key, key, rank)))) {
        return slot.child;
      }
    }
  }

 private:
  static constexpr size_t SLOTS_PER_NODE = 4;
  static constexpr int32_t WORD_BYTES = sizeof(uint64_t);

  // Of a key it has the first and the last eight bytes, which for most keys is all.
  struct Step {
    const Node* parent = nullptr;
    int32_t rank = 0;
    uint64_t head = 0, tail = 0;

    Step() = default;

    Step(const Node* parent, int32_t rank, const uint8_t* key) : parent(parent), rank(rank) {
      if (rank > WORD_BYTES) {
        head = load_word(key);
        tail = load_word(key + rank - WORD_BYTES);
      } else if (rank > 0) {
        head = load_word(key) << (8 * (WORD_BYTES - rank));
      }
    }

    bool operator==(const Step& other) const {
      return head == other.head && parent == other.parent && rank == other.rank && tail == other.tail;
    }

    size_t hash() const {
      constexpr uint64_t GOLDEN_RATIO = 0x9e3779b97f4a7c15;
      const uint64_t mixed = head + 3 * tail + uint64_t(parent->first_child) + (uint64_t(rank) << 16);
      return __builtin_bswap64(mixed * GOLDEN_RATIO);  // A product's upper bits depend on all the others.
    }
  };

  struct Slot {
    Step step;
    const uint8_t* key;
    const Node* child;
  };

  std::vector<Slot> slots_;
  size_t mask_;
};

}  // namespace penstock
