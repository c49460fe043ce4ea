// Checks a message's grammar and finds its paths, given where each of its tokens starts.
//
// simdjson's first stage supplies those starts, and has checked the UTF-8, that every string is closed,
// and that none holds a control character. Its own second stages do not serve: On-Demand leaves
// unchecked what it skips, and the DOM parser refuses numbers past 64 bits.
#pragma once

#include <simdjson.h>

#include <utility>
#include <vector>

#include "child-index.h"
#include "tokens.h"

namespace penstock {

// Follows each message. Its "#" is a token that no rule accepts, so a walk needs no check for the end.
// A string left open meets a newline, which fails the first stage: a backslash can hide only one.
constexpr uint8_t TERMINATOR[] = {'\n', '\n', '#', '\n'};
constexpr uint32_t TERMINATOR_TOKEN_OFFSET = 2;

// Hands out, in order, the tokens of a text made of terminated messages.
class Tokens {
 public:
  // `starts` holds each token's offset, and then the text's length.
  Tokens(Position text, size_t length, const uint32_t* starts)
      : text_(text), text_end_(text + length), next_(starts), backslash_(find_backslash(text, text_end_)) {}

  Position peek() const { return text_ + *next_; }

  Position take() { return text_ + *next_++; }

  // Passes over whatever an earlier message left unread.
  void skip_to(Position message) {
    while (peek() < message) next_++;
    if (backslash_ < message) backslash_ = find_backslash(message, text_end_);
  }

  // Of the token just taken, which only white space parts from the next.
  Position last_end() const {
    Position end = peek();
    while (simdjson_unlikely(is_space(end[-1]))) end--;
    return end;
  }

  // Of the string just taken, or of all since the last call. Missing if an escape is not valid.
  Kind string_kind() {
    Position limit = peek();
    if (simdjson_likely(backslash_ >= limit)) return PlainString;
    Position next_backslash = skip_escapes(backslash_, limit, text_end_);
    if (!next_backslash) return Missing;
    backslash_ = next_backslash;
    return EscapedString;
  }

 private:
  Position text_, text_end_;
  const uint32_t* next_;
  Position backslash_;  // The first one not yet checked. Strings that end before it are never read.
};

class Walker {
 public:
  Walker(PathTree tree, int32_t max_depth)
      : tree_(std::move(tree)), children_(tree_), open_(max_depth), closers_(max_depth), decoded_key_(tree_.keys.size()) {}

  int32_t width() const { return tree_.width; }

  // False if the message is not valid or is too deep. In its batch, it starts at `offset`.
  // Reads one value on each turn, with the key before it and the brackets and comma after it.
  // Inlined, so that the tokens' state stays in registers.
  [[gnu::always_inline]] bool walk(Tokens& tokens, Position message, uint32_t length, int32_t offset,
                                   int32_t* findings) {
    const auto in_batch = [=](Position at) { return offset + int32_t(at - message); };
    Container* free = open_.data();
    Container* const too_deep = free + open_.size();
    const Node* parent = nullptr;  // The innermost open container's node.
    int32_t index = AT_TOP;

    for (;;) {
      const Node* node = nullptr;
      if (index == IN_OBJECT) {
        Position key = tokens.take();
        if (*key != '"') return false;
        const Kind key_kind = tokens.string_kind();
        if (key_kind == Missing) return false;
        node = child_by_key(parent, key_kind, key + 1, tokens.last_end() - 1);
        if (node) tree_.forget_below(node, findings);
        else node = tree_.other_child(parent);
        if (*tokens.take() != ':') return false;
      } else if (index == AT_TOP) {
        node = tree_.nodes.data();
      } else {
        node = children_.find(parent, ~index, nullptr);
      }

      Position start = tokens.take();
      Kind kind;
      if (*start == '"') {
        kind = tokens.string_kind();
      } else if (*start == '{' || *start == '[') {
        if (free == too_deep) return false;
        kind = *start == '{' ? Object : Array;
        if (*tokens.peek() == closer_of(*start)) {
          tokens.take();
        } else if (node && node->child_count > 0) {
          *free++ = {start, parent, index};
          parent = node;
          index = kind == Object ? IN_OBJECT : 0;
          continue;
        } else {
          Tokens inner = tokens;  // A copy, or the call would keep `tokens` out of registers.
          if (!pass_over(inner, closer_of(*start), too_deep - free - 1)) return false;
          tokens = inner;
        }
      } else {
        kind = atom_kind(start, tokens.last_end());
      }
      if (kind == Missing) return false;

      // A value has ended, and each closing bracket after it ends another.
      for (;;) {
        if (node) tree_.record(node, findings, kind, in_batch(start), in_batch(tokens.last_end()));
        Position next = tokens.take();
        if (index == AT_TOP) return next == message + length + TERMINATOR_TOKEN_OFFSET;
        if (*next == ',') break;
        if (*next != (index == IN_OBJECT ? '}' : ']')) return false;
        kind = index == IN_OBJECT ? Object : Array;
        node = parent;
        free--;
        start = free->start;
        parent = free->outer_parent;
        index = free->outer_index;
      }
      if (index != IN_OBJECT) index++;
    }
  }

 private:
  // In place of an array's index, for a value that is not in an array.
  static constexpr int32_t IN_OBJECT = -1, AT_TOP = -2;

  struct Container {
    Position start;
    const Node* outer_parent;
    int32_t outer_index;
  };

  static uint8_t closer_of(uint8_t opener) { return opener + ('}' - '{'); }

  // Checks the rest of a container that is not empty and that no path leads into, as is most of a large message.
  [[gnu::noinline]] bool pass_over(Tokens& outer, uint8_t closer, size_t depth_left) {
    Tokens tokens = outer;
    uint8_t* const outermost = closers_.data();
    for (uint8_t* free = outermost;;) {
      if (closer == '}' && (*tokens.take() != '"' || *tokens.take() != ':')) return false;
      Position start = tokens.take();
      if (*start == '"') {
        // Escapes are checked at the end.
      } else if (*start == '{' || *start == '[') {
        if (free == outermost + depth_left) return false;
        if (*tokens.peek() != closer_of(*start)) {
          *free++ = std::exchange(closer, closer_of(*start));
          continue;
        }
        tokens.take();
      } else if (atom_kind(start, tokens.last_end()) == Missing) {
        return false;
      }
      for (uint8_t next; (next = *tokens.take()) != ','; closer = *--free) {
        if (next != closer) return false;
        if (free == outermost) return (outer = tokens).string_kind() != Missing;
      }
    }
  }

  [[gnu::always_inline]] const Node* child_by_key(const Node* parent, Kind kind, Position key, Position end) {
    if (kind == PlainString) return children_.find(parent, int32_t(end - key), key);
    const int32_t capacity = int32_t(decoded_key_.size()) - KEY_PADDING_BYTES;
    const int32_t length = decode_string(key, end, decoded_key_.data(), capacity);
    return length < 0 ? nullptr : children_.find(parent, length, decoded_key_.data());
  }

  const PathTree tree_;
  const ChildIndex children_;
  std::vector<Container> open_;
  std::vector<uint8_t> closers_;
  std::vector<uint8_t> decoded_key_;
};

}  // namespace penstock
