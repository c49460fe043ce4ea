// The Node-API face of the addon: `Addon` in src/json/simdjson-scanner.ts. It trusts no argument.
#define NAPI_VERSION 8
#include <node_api.h>

#include "avro-scanner.h"
#include "crc32c.h"
#include "rows.h"
#include "scanner.h"

namespace penstock {
namespace {

void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

void check(napi_status status) {
  if (status != napi_ok) throw std::runtime_error("A Node-API call failed in the addon.");
}

template <typename Element>
Slice<Element> to_slice(napi_env env, napi_value value) {
  constexpr bool IS_BYTES = sizeof(Element) == 1;
  napi_typedarray_type type;
  size_t size;
  void* data;
  require(napi_get_typedarray_info(env, value, &type, &size, &data, nullptr, nullptr) == napi_ok &&
              type == (IS_BYTES ? napi_uint8_array : napi_int32_array),
          IS_BYTES ? "The addon expected a Uint8Array." : "The addon expected an Int32Array.");
  return {static_cast<Element*>(data), size};
}

template <typename Element>
std::vector<Element> to_vector(napi_env env, napi_value value) {
  const Slice<Element> slice = to_slice<Element>(env, value);
  return {slice.data, slice.data + slice.size};
}

int32_t to_count(napi_env env, napi_value value) {
  double number;
  require(napi_get_value_double(env, value, &number) == napi_ok, "The addon expected a number.");
  if (!(number >= 0 && number <= INT32_MAX) || number != int32_t(number)) {
    throw std::out_of_range("The addon expected a count.");
  }
  return int32_t(number);
}

// An exception that reached Node would end the process, and calls do fail while a worker is terminated.
template <napi_value (*FUNCTION)(napi_env, const napi_value* arguments, void* data)>
napi_value guarded(napi_env env, napi_callback_info info) {
  try {
    napi_value arguments[7];
    size_t count = std::size(arguments);
    void* data;
    check(napi_get_cb_info(env, info, &count, arguments, nullptr, &data));
    return FUNCTION(env, arguments, data);
  } catch (const std::out_of_range& error) {
    napi_throw_range_error(env, nullptr, error.what());
  } catch (const std::invalid_argument& error) {
    napi_throw_type_error(env, nullptr, error.what());
  } catch (const std::exception& error) {
    napi_throw_error(env, nullptr, error.what());
  }
  return nullptr;
}

napi_value from_number(napi_env env, uint32_t number) {
  napi_value result;
  check(napi_create_uint32(env, number, &result));
  return result;
}

napi_value scan(napi_env env, const napi_value* arguments, void* scanner) {
  const int32_t refused = static_cast<Scanner*>(scanner)->scan(
      to_slice<uint8_t>(env, arguments[0]), to_slice<int32_t>(env, arguments[1]), to_count(env, arguments[2]),
      to_slice<int32_t>(env, arguments[3]));
  return from_number(env, refused);
}

napi_value create_scan(napi_env env, const napi_value* arguments, void*) {
  const Slice<int32_t> fields = to_slice<int32_t>(env, arguments[0]);
  PathTree tree{std::vector<Node>(fields.size / NODE_WIDTH), to_vector<uint8_t>(env, arguments[1]),
                to_vector<int32_t>(env, arguments[2]), to_count(env, arguments[3])};
  tree.keys.resize(tree.keys.size() + KEY_PADDING_BYTES);
  const int32_t* next = fields.data;
  for (Node& node : tree.nodes) {
    std::memcpy(&node, next, sizeof node);
    node.first_child /= NODE_WIDTH;
    next += NODE_WIDTH;
  }
  require(fields.size % NODE_WIDTH == 0 && tree.is_sound(), "The scanner's path tree is malformed.");
  auto scanner = std::make_unique<Scanner>(std::move(tree), to_count(env, arguments[4]));

  // The function owns the scanner, which goes when the function is collected or its thread ends.
  const napi_finalize destroy = [](napi_env, void* owned, void*) { delete static_cast<Scanner*>(owned); };
  napi_value function;
  check(napi_create_function(env, "scan", NAPI_AUTO_LENGTH, guarded<scan>, scanner.get(), &function));
  check(napi_add_finalizer(env, function, scanner.get(), destroy, nullptr, nullptr));
  scanner.release();
  return function;
}

napi_value scan_avro(napi_env env, const napi_value* arguments, void*) {
  AvroScanner scanner(to_slice<int32_t>(env, arguments[0]), to_slice<int32_t>(env, arguments[1]),
                      to_count(env, arguments[2]));
  const Slice<int32_t> text_left = to_slice<int32_t>(env, arguments[6]);
  require(text_left.size == 1, "The addon expected one number for the text that is left.");
  return from_number(env, scanner.scan(to_slice<uint8_t>(env, arguments[3]), to_slice<int32_t>(env, arguments[4]),
                                       to_slice<int32_t>(env, arguments[5]), *text_left.data));
}

RowLayout to_layout(Slice<int32_t> fields) {
  constexpr size_t HEADER_WIDTH = 2, COLUMN_WIDTH = sizeof(Column) / sizeof(int32_t);
  const char* malformed = "The row layout is malformed.";
  const int32_t* header = fields.data;
  require(fields.size >= HEADER_WIDTH && size_t(header[1]) <= (fields.size - HEADER_WIDTH) / COLUMN_WIDTH, malformed);
  RowLayout layout{std::vector<Column>(header[1]), {}, header[0]};
  const int32_t* next = header + HEADER_WIDTH;
  for (Column& column : layout.columns) {
    std::memcpy(&column, next, sizeof column);
    next += COLUMN_WIDTH;
  }
  layout.unknown_members.assign(next, header + fields.size);
  require(layout.is_sound(), malformed);
  return layout;
}

template <typename Format>
napi_value rows(napi_env env, const napi_value* arguments, void*) {
  return from_number(
      env, write_rows<Format>(to_layout(to_slice<int32_t>(env, arguments[0])), to_slice<uint8_t>(env, arguments[1]),
                              to_slice<int32_t>(env, arguments[2]), to_slice<uint8_t>(env, arguments[3]),
                              to_count(env, arguments[4]), to_slice<int32_t>(env, arguments[5])));
}

#ifdef __x86_64__
napi_value checksum(napi_env env, const napi_value* arguments, void*) {
  const Slice<uint8_t> bytes = to_slice<uint8_t>(env, arguments[0]);
  return from_number(env, crc32c(bytes.data, bytes.size));
}
#endif

bool define(napi_env env, napi_value exports, const char* name, napi_callback function) {
  napi_property_descriptor property{};
  property.utf8name = name;
  property.method = function;
  return napi_define_properties(env, exports, 1, &property) == napi_ok;
}

}  // namespace
}  // namespace penstock

// build.js looks for this in the built file, to tell whether it is up to date.
extern "C" __attribute__((visibility("default"))) const char penstock_fingerprint[] = PENSTOCK_FINGERPRINT;

NAPI_MODULE_INIT() {
  using namespace penstock;
#ifdef __x86_64__
  if (has_crc32c() && !define(env, exports, "crc32c", guarded<checksum>)) return nullptr;
#endif
  const bool is_defined = define(env, exports, "createScan", guarded<create_scan>) &&
                          define(env, exports, "scanAvro", guarded<scan_avro>) &&
                          define(env, exports, "writeTextRows", guarded<rows<TextFormat>>) &&
                          define(env, exports, "writeBinaryRows", guarded<rows<BinaryFormat>>);
  return is_defined ? exports : nullptr;
}
