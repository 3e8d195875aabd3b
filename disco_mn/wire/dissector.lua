-- Wireshark dissector for disco-mn, wire formats 1 and 2. Install it with `disco-mn dissector`.
--
-- The tables below are filled in from the Scapy layers, so the two cannot drift apart.
-- Filter with disco.dst, disco.link.sender, disco.announce.origin and so on.

local ETHERTYPE, LAYERS, RECORDS, NAMES = nil, nil, nil, nil --[[TABLES]]
local KIND_LINK, KIND_MESSAGE, KIND_IPV4, KIND_IPV6, KIND_PROBE = 0, 1, 2, 3, 4
local LAST_KIND = { KIND_PROBE, 7 } -- By version. The kinds after PROBE hold a host's frame.

local disco = Proto("disco", "Disco compact routing")
local malformed = ProtoExpert.new(
  "disco.malformed", "Malformed Disco frame", expert.group.MALFORMED, expert.severity.ERROR)
disco.experts = { malformed }

local UNSIGNED = {
  [1] = ProtoField.uint8, [2] = ProtoField.uint16, [4] = ProtoField.uint32, [8] = ProtoField.uint64,
}
local name_field = ProtoField.string("disco.name", "router")
local all_fields = { name_field }
for _, layer in pairs(LAYERS) do
  for _, field in ipairs(layer.fields) do
    local filter, title = layer.prefix .. "." .. field.name, field.name:gsub("_", " ")
    if field.size then
      local radix = field.hex and base.HEX or base.DEC
      field.proto = UNSIGNED[field.size](filter, title, radix, field.names, field.mask)
    elseif field.shape == "route" then
      field.proto = ProtoField.string(filter, title)
    else
      field.proto = ProtoField.bytes(filter, title)
    end
    table.insert(all_fields, field.proto)
  end
end
disco.fields = all_fields

local function route_text(range, length)
  local bits = {}
  for at = 0, length - 1 do bits[#bits + 1] = range:bitfield(at, 1) end
  return table.concat(bits)
end

-- Our captures list any names that NAMES lacks in their first block, which dissectors never see.
-- So this poses as the reader of a file format, looks at that block, and then declines the file.
local name_reader = FileHandler.new("Disco names", "disco_names", "disco-mn's router names", "rms")
name_reader.extensions = "pcapng"
function name_reader.read_open(file)
  local head = file:read(12)
  if head and head:sub(1, 4) == "\10\13\13\10" and head:sub(9) == "\77\60\43\26" then
    local size = Struct.unpack("<I4", head, 5)
    local block = size > 12 and size < 2 ^ 26 and file:read(size - 12) or ""
    for id, name in block:gmatch("disco%-mn id 1: (%x+) ([^\n]*)\n") do NAMES[id] = name end
  end
  return false
end
function name_reader.read() return false end
function name_reader.seek_read() return false end
register_filehandler(name_reader)

-- Adds a number, with the router's name beside it if it is the id of one. Returns that name.
local function add_number(tree, field, range)
  local item = tree:add(field.proto, range)
  local name = field.size == 8 and NAMES[range:bytes():tohex(true)]
  if name then
    item:append_text(" (" .. name .. ")")
    item:add(name_field, range, name):set_hidden()
  end
  return name or nil
end

local dissect_frame

-- Adds a layer's fields from `at` on. Returns where they end, the values of the small ones, and
-- the names of routers.
local function dissect_layer(layer, buffer, at, pinfo, tree)
  local values = {}
  for _, field in ipairs(layer.fields) do
    local count = values[field.count]
    if field.shape == "number" then
      local range = buffer(at, field.size)
      values[field.name] = add_number(tree, field, range)
      if field.mask then
        values[field.name] = range:bitfield(field.mask == 0xF0 and 0 or 4, 4)
      elseif field.size <= 4 then
        values[field.name] = range:uint()
      end
      if field.mask ~= 0xF0 then at = at + field.size end
    elseif field.shape == "list" then
      for _ = 1, count do
        add_number(tree, field, buffer(at, field.size))
        at = at + field.size
      end
    elseif count > 0 then
      local range = buffer(at, field.shape == "route" and math.ceil(count / 32) * 4 or count)
      if field.shape == "route" then
        tree:add(field.proto, range, route_text(range, count))
      elseif field.shape == "packet" then
        dissect_frame(range:tvb(), pinfo, tree)
      else
        tree:add(field.proto, range)
      end
      at = at + range:len()
    end
  end
  return at, values
end

-- A network card fills a frame of under 60 bytes up with zeros.
local function has_ended(buffer, at)
  if at >= buffer:len() then return true end
  return buffer:len() <= 46 and buffer(at):bytes():tohex():match("^0+$") ~= nil
end

local function dissect_records(buffer, at, pinfo, tree)
  local seen = {}
  while not has_ended(buffer, at) do
    local range = buffer(at, 3 + buffer(at + 1, 2):uint())
    local layer = LAYERS[RECORDS[range(0, 1):uint()]]
    local title = layer and layer.title or "Unknown"
    local subtree, record = tree:add(range, title), range:tvb()
    local body = dissect_layer(LAYERS.record, record, 0, pinfo, subtree)
    if not seen[title] then pinfo.cols.info:append(" " .. title) end
    seen[title] = true
    if layer and dissect_layer(layer, record, body, pinfo, subtree) ~= record:len() then
      error("bytes left over in a record")
    end
    at = at + range:len()
  end
end

function dissect_frame(buffer, pinfo, parent)
  local kind = buffer(0, 1):bitfield(4, 4)
  if kind > (LAST_KIND[buffer(0, 1):bitfield(0, 4)] or -1) then error("unknown version or kind") end
  local tree = parent:add(disco, buffer())
  local layer = kind == KIND_LINK and LAYERS.link or LAYERS.packet
  local at, header = dissect_layer(layer, buffer, 0, pinfo, tree)
  for _, end_ in ipairs({ { "from", header.sender or header.src }, { "to", header.dst } }) do
    if end_[2] then tree:append_text(", " .. end_[1] .. " " .. end_[2]) end
  end
  if kind == KIND_IPV4 or kind == KIND_IPV6 then
    tree:set_len(at)
    Dissector.get(kind == KIND_IPV4 and "ip" or "ipv6"):call(buffer(at):tvb(), pinfo, parent)
  elseif kind > KIND_PROBE then
    tree:set_len(at)
    Dissector.get("eth_withoutfcs"):call(buffer(at):tvb(), pinfo, parent)
  elseif kind == KIND_PROBE then
    pinfo.cols.info:append(" Probe")
    dissect_layer(LAYERS.probe, buffer, at, pinfo, tree)
  elseif has_ended(buffer, at) and kind ~= KIND_MESSAGE then
    pinfo.cols.info:append(" Hello")
  else
    dissect_records(buffer, at, pinfo, tree)
  end
end

function disco.dissector(buffer, pinfo, tree)
  pinfo.cols.protocol = "Disco"
  pinfo.cols.info = ""
  local whole, why = pcall(dissect_frame, buffer, pinfo, tree)
  -- A frame that the capture itself cut short is not the sender's fault.
  if not whole and buffer:len() == buffer:reported_len() then
    tree:add(disco, buffer()):add_proto_expert_info(malformed, tostring(why))
  end
  return buffer:len()
end

DissectorTable.get("ethertype"):add(ETHERTYPE, disco)
