-- SPDX-License-Identifier: GPL-2.0
--
-- Wireshark dissectors for the captures of vsasctl.
--
--   sas_ssp  decodes SSP frames, which have the link type USER0.
--   vsas     turns a packet's comments into fields: its fate, the faults and the failed checks.
--
-- Lua cannot call Wireshark's SCSI dissector. So each information unit is put in the iSCSI PDU
-- that says the same, and Wireshark's iSCSI dissector takes it from there.

local frame_number = Field.new("frame.number")
local interface_name = Field.new("frame.interface_name")
local comment = Field.new("frame.comment")

-- vsasctl gives its interfaces these names. Other captures of USER0 are left alone.
local function is_from_vsasctl()
	local name = interface_name()
	return name ~= nil and (name.value == "host" or name.value:match("^drive %d+$") ~= nil)
end

---------------------------------------------------------------------------------------------------
-- SSP

local ssp = Proto("sas_ssp", "SAS Serial SCSI Protocol")

local HEADER_LENGTH = 24
local DATA, XFER_RDY, COMMAND, RESPONSE, TASK = 0x01, 0x05, 0x06, 0x07, 0x16
local FRAME_TYPES = {
	[DATA] = "DATA", [XFER_RDY] = "XFER_RDY", [COMMAND] = "COMMAND", [RESPONSE] = "RESPONSE", [TASK] = "TASK",
}
local FUNCTIONS = {
	[0x01] = "ABORT TASK", [0x08] = "LOGICAL UNIT RESET", [0x10] = "I_T NEXUS RESET", [0x80] = "QUERY TASK",
}
local RESPONSE_CODES = {
	[0x00] = "Function complete", [0x02] = "Invalid frame", [0x04] = "Function not supported",
	[0x08] = "Function succeeded",
}
local STATUSES = {
	[0x00] = "GOOD", [0x02] = "CHECK CONDITION", [0x08] = "BUSY", [0x18] = "RESERVATION CONFLICT",
	[0x28] = "TASK SET FULL",
}
local RESPONSE_DATA, SENSE_DATA = 1, 2
local DATA_PRESENT = { [0] = "None", [RESPONSE_DATA] = "Response data", [SENSE_DATA] = "Sense data" }
local TLR_CONTROLS = { [0] = "As the mode page says", "Enabled", "Disabled", "As the mode page says" }

local fields = {
	type = ProtoField.uint8("sas_ssp.type", "Frame type", base.HEX, FRAME_TYPES),
	destination = ProtoField.uint24("sas_ssp.destination", "Hashed destination address", base.HEX),
	source = ProtoField.uint24("sas_ssp.source", "Hashed source address", base.HEX),
	tlr_control = ProtoField.uint8("sas_ssp.tlr_control", "TLR control", base.DEC, TLR_CONTROLS, 0x18),
	retry_data_frames = ProtoField.bool("sas_ssp.retry_data_frames", "Retry data frames", 8, nil, 0x04),
	retransmit = ProtoField.bool("sas_ssp.retransmit", "Retransmit", 8, nil, 0x02),
	changing_data_pointer = ProtoField.bool("sas_ssp.changing_data_pointer", "Changing data pointer", 8, nil, 0x01),
	has_counter = ProtoField.bool("sas_ssp.cfce", "Connection frame counter enabled", 8, nil, 0x04),
	fill = ProtoField.uint8("sas_ssp.fill", "Fill bytes", base.DEC, nil, 0x03),
	counter = ProtoField.uint8("sas_ssp.counter", "Connection frame counter"),
	tag = ProtoField.uint16("sas_ssp.tag", "Tag"),
	transfer_tag = ProtoField.uint16("sas_ssp.transfer_tag", "Target port transfer tag", base.HEX),
	offset = ProtoField.uint32("sas_ssp.offset", "Data offset"),
	length = ProtoField.uint32("sas_ssp.length", "Data length"),
	data = ProtoField.bytes("sas_ssp.data", "Data, as far as it was captured"),
	requested_offset = ProtoField.uint32("sas_ssp.requested_offset", "Requested offset"),
	requested_length = ProtoField.uint32("sas_ssp.requested_length", "Write data length"),
	lun = ProtoField.uint64("sas_ssp.lun", "Logical unit number", base.HEX),
	cdb = ProtoField.bytes("sas_ssp.cdb", "CDB"),
	task_function = ProtoField.uint8("sas_ssp.function", "Task management function", base.HEX, FUNCTIONS),
	managed_tag = ProtoField.uint16("sas_ssp.managed_tag", "Tag of the task to be managed"),
	data_present = ProtoField.uint8("sas_ssp.datapres", "Data present", base.DEC, DATA_PRESENT, 0x03),
	status = ProtoField.uint8("sas_ssp.status", "Status", base.HEX, STATUSES),
	sense = ProtoField.bytes("sas_ssp.sense", "Sense data"),
	response_code = ProtoField.uint8("sas_ssp.response_code", "Response code", base.HEX, RESPONSE_CODES),
	command_in = ProtoField.framenum("sas_ssp.command_in", "Command in", base.NONE, frametype.REQUEST),
}
ssp.fields = fields
local too_short = ProtoExpert.new("sas_ssp.too_short", "The frame is too short for its type",
	expert.group.MALFORMED, expert.severity.ERROR)
ssp.experts = { too_short }

local encapsulations = DissectorTable.get("wtap_encap")
local iscsi = Dissector.get("iscsi")
local ISCSI_PORT = 3260
local SCSI_COMMAND, DATA_OUT, SCSI_RESPONSE, DATA_IN = 0x01, 0x05, 0x21, 0x25
local other_user0 = encapsulations:get_dissector(wtap_encaps.USER0)

-- Wireshark dissects each packet in order once, and again in any order. A tag is soon used again,
-- so the first pass notes each packet's command.
local command_by_tag, command_by_packet, commands

function ssp.init()
	command_by_tag, command_by_packet, commands = {}, {}, 0
end

local function command_of(frame, packet)
	if not packet.visited then
		local low, high = math.min(frame.source, frame.destination), math.max(frame.source, frame.destination)
		local key = string.format("%x %x %x", low, high, frame.tag)
		if frame.type == COMMAND then
			commands = commands + 1
			command_by_tag[key] = { packet = packet.number, initiator = frame.source, number = commands }
		elseif frame.type == TASK then
			command_by_tag[key] = nil
		end
		command_by_packet[packet.number] = command_by_tag[key]
	end
	return command_by_packet[packet.number]
end

local function big_endian(value, length)
	return ByteArray.new(string.format("%0" .. 2 * length .. "x", value))
end

local function zeros(length)
	return ByteArray.new(string.rep("00", length))
end

-- A basic header segment of RFC 7143, section 11.2.1, and what follows it. `part` has the opcode, and
-- may have `status`, `lun`, the `last` 16 bytes, further `headers` and `data`.
local function as_iscsi(part, command)
	local FINAL = 0x80
	local headers, data = part.headers or zeros(0), part.data or zeros(0)
	return big_endian(part.opcode, 1) .. big_endian(FINAL, 1) .. zeros(1) .. big_endian(part.status or 0, 1)
		.. big_endian(math.floor(headers:len() / 4), 1) .. big_endian(data:len(), 3) .. (part.lun or zeros(8))
		.. big_endian(command.number, 4) .. zeros(12) .. (part.last or zeros(16))
		.. headers .. data .. zeros(-data:len() % 4)
end

-- For each frame type: the least length of its information unit, and a function that adds the unit's
-- fields to the tree. That returns words for the Info column, and a `part` for `as_iscsi` if SCSI has a part in it.
local units = {}

units[COMMAND] = { 28, function(unit, tree)
	local extra = math.min(unit(11, 1):bitfield(0, 6) * 4, unit:len() - 28)
	tree:add(fields.lun, unit(0, 8))
	tree:add(fields.cdb, unit(12, 16 + extra))
	local part = { opcode = SCSI_COMMAND, lun = unit(0, 8):bytes(), last = unit(12, 16):bytes() }
	if extra > 0 then
		local EXTENDED_CDB = 1
		part.headers = big_endian(extra + 1, 2) .. big_endian(EXTENDED_CDB, 1) .. zeros(1) .. unit(28, extra):bytes()
	end
	return "", part
end }

units[TASK] = { 14, function(unit, tree)
	tree:add(fields.lun, unit(0, 8))
	tree:add(fields.task_function, unit(10, 1))
	tree:add(fields.managed_tag, unit(12, 2))
	return " " .. (FUNCTIONS[unit(10, 1):uint()] or "unknown function")
end }

units[XFER_RDY] = { 8, function(unit, tree)
	tree:add(fields.requested_offset, unit(0, 4))
	tree:add(fields.requested_length, unit(4, 4))
	return string.format(" offset=%d length=%d", unit(0, 4):uint(), unit(4, 4):uint())
end }

units[DATA] = { 1, function(unit, tree, frame)
	local captured = unit(0, math.min(unit:len(), math.max(frame.length, 1)))
	tree:add(fields.length, frame.length):set_generated()
	tree:add(fields.data, captured)
	local words = string.format(" offset=%d length=%d", frame.offset, frame.length)
	-- Only the start of each frame is captured, so the data cannot be followed beyond the first.
	local opcode = frame.is_from_initiator and DATA_OUT or DATA_IN
	return words, frame.offset == 0 and { opcode = opcode, data = captured:bytes() } or nil
end }

-- The key, the code and the qualifier, of either format.
local function sense_words(sense)
	local key, code = 2, 12
	if sense:range(0, 1):bitfield(6, 1) == 1 then
		key, code = 1, 2
	end
	if sense:len() < code + 2 then
		return ""
	end
	return string.format(" %02X/%02X/%02X", sense(key, 1):bitfield(4, 4), sense(code, 1):uint(), sense(code + 1, 1):uint())
end

units[RESPONSE] = { 24, function(unit, tree)
	local present, part = unit(10, 1):bitfield(6, 2), { opcode = SCSI_RESPONSE, status = unit(11, 1):uint() }
	tree:add(fields.data_present, unit(10, 1))
	if present == RESPONSE_DATA and unit:len() >= 28 then
		tree:add(fields.response_code, unit(27, 1))
		return " " .. (RESPONSE_CODES[unit(27, 1):uint()] or "unknown code")
	end
	tree:add(fields.status, unit(11, 1))
	local length = present == SENSE_DATA and math.min(unit(16, 4):uint(), unit:len() - 24) or 0
	local words = " " .. (STATUSES[part.status] or "unknown status")
	if length > 0 then
		words = words .. sense_words(unit(24, length):tvb())
		tree:add(fields.sense, unit(24, length))
		part.data = big_endian(length, 2) .. unit(24, length):bytes()
	end
	return words, part
end }

local function dissect_header(buffer, tree)
	for _, place in ipairs({
		{ "type", 0, 1 }, { "destination", 1, 3 }, { "source", 5, 3 }, { "tlr_control", 10, 1 },
		{ "retry_data_frames", 10, 1 }, { "retransmit", 10, 1 }, { "changing_data_pointer", 10, 1 },
		{ "has_counter", 11, 1 }, { "fill", 11, 1 }, { "counter", 15, 1 }, { "tag", 16, 2 },
		{ "transfer_tag", 18, 2 }, { "offset", 20, 4 },
	}) do
		tree:add(fields[place[1]], buffer(place[2], place[3]))
	end
	return {
		type = buffer(0, 1):uint(),
		destination = buffer(1, 3):uint(),
		source = buffer(5, 3):uint(),
		tag = buffer(16, 2):uint(),
		offset = buffer(20, 4):uint(),
		length = math.max(buffer:reported_len() - HEADER_LENGTH - buffer(11, 1):bitfield(6, 2), 0),
	}
end

function ssp.dissector(buffer, packet, root)
	if not is_from_vsasctl() then
		local length = other_user0 and other_user0:call(buffer, packet, root) or 0
		-- A first pass that shows nothing has no fields to tell by, so both dissectors get it.
		if frame_number() then
			return length
		end
	end
	packet.cols.protocol = "SSP"
	local tree = root:add(ssp, buffer())
	if buffer:len() < HEADER_LENGTH then
		tree:add_proto_expert_info(too_short)
		return
	end
	local frame = dissect_header(buffer, tree)
	local info = string.format("%s tag=%d", FRAME_TYPES[frame.type] or "Unknown frame type", frame.tag)
	local command, unit, words, part = command_of(frame, packet), units[frame.type], "", nil
	frame.is_from_initiator = command and command.initiator == frame.source
	if unit and buffer:len() < HEADER_LENGTH + unit[1] then
		tree:add_proto_expert_info(too_short)
	elseif unit then
		words, part = unit[2](buffer(HEADER_LENGTH, buffer:len() - HEADER_LENGTH):tvb(), tree, frame)
	end
	if command and frame.type ~= COMMAND then
		tree:add(fields.command_in, command.packet):set_generated()
	end
	packet.cols.src, packet.cols.dst = string.format("%06x", frame.source), string.format("%06x", frame.destination)
	packet.cols.info = info .. words
	if command and part then
		-- What is in front of a fence stays when the next dissector writes its own words.
		packet.cols.info:append(" ")
		packet.cols.info:fence()
		local scsi = root:add(buffer(HEADER_LENGTH, 0), "SCSI, by way of the iSCSI PDU that says the same")
		packet.src_port, packet.dst_port = ISCSI_PORT, ISCSI_PORT
		-- It raises an error at the end of data that is cut short, as an INQUIRY's often is.
		pcall(iscsi.call, iscsi, as_iscsi(part, command):tvb("As an iSCSI PDU"), packet, scsi)
		-- Its other words count only the bytes that were captured.
		if frame.type ~= COMMAND then
			packet.cols.info:clear_fence()
			packet.cols.info = info .. words
		end
		packet.cols.protocol = "SSP"
	end
end

encapsulations:add(wtap_encaps.USER0, ssp)

---------------------------------------------------------------------------------------------------
-- Faults, on SSP and FCP

local vsas = Proto("vsas", "vsas faults and checks")

local marks = {
	lost = ProtoField.bool("vsas.lost", "Lost"),
	damaged = ProtoField.bool("vsas.damaged", "Damaged"),
	resent = ProtoField.bool("vsas.resent", "Resent"),
	fault = ProtoField.string("vsas.fault", "Fault"),
	place = ProtoField.string("vsas.place", "Place"),
	rule = ProtoField.string("vsas.rule", "Rule"),
	check = ProtoField.string("vsas.check", "Failed check"),
	by = ProtoField.string("vsas.by", "Caught by"),
	lba = ProtoField.uint64("vsas.lba", "First block"),
}
vsas.fields = marks
local fired = ProtoExpert.new("vsas.fired", "A rule fired", expert.group.SEQUENCE, expert.severity.WARN)
local caught = ProtoExpert.new("vsas.caught", "A check failed", expert.group.CHECKSUM, expert.severity.WARN)
vsas.experts = { fired, caught }

local function add_lba(item, words)
	local digits = words:match("lba=(%d+)")
	if digits then
		item:add(marks.lba, UInt64.new(digits))
	end
end

function vsas.dissector(_, packet, root)
	if not is_from_vsasctl() then
		return
	end
	local tree
	local function add(field, value, word)
		tree = tree or root:add(vsas)
		packet.cols.info:append(" [" .. word .. "]")
		return tree:add(field, value)
	end
	-- The first comment is about the frame itself.
	for index, field in ipairs({ comment() }) do
		local text = field.value
		local place, where, rule = text:match("^FAULT at ([%w_]+)([^:]*): (.*)$")
		local by, block, check = text:match("^CAUGHT ?b?y? ?([%w_]*)([^:]*): (.*)$")
		if index == 1 then
			for _, word in ipairs({ "LOST", "DAMAGED", "RESENT" }) do
				if text:find(word, 1, true) then
					add(marks[word:lower()], true, word)
				end
			end
		elseif rule then
			local item = add(marks.fault, rule:match("^%S*"), text)
			item:add(marks.place, place)
			item:add(marks.rule, rule)
			add_lba(item, where)
			item:add_proto_expert_info(fired, text)
		elseif check then
			local item = add(marks.check, check, text)
			if by ~= "" then
				item:add(marks.by, by)
			end
			add_lba(item, block)
			item:add_proto_expert_info(caught, text)
		end
	end
end

register_postdissector(vsas)
