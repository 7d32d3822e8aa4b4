-- Check, then write, as one step. ARGV is a list of operations: a verb, an index into KEYS, a count
-- and that many arguments. Returns nil if a check fails, and otherwise the last reply, in a list.
--
--   EXPECT f1 .. fn p1 .. pn   each field of a hash starts with its prefix, or is absent if that is empty
--   SWAP field old new         sets a field of a hash if it is still `old`
--   INDEX row w1 .. wn         puts a row into the word index under each word; UNINDEX takes it out
--   REPLACE k                  replaces the key by KEYS[k], which may be absent
--   anything else              that Redis command
--
-- Redis keeps the writes of a script that fails half-way, so the first pass writes nothing.

local RUN_BYTES = 4 * 128
-- The ACL is checked for a real command in place of each of these verbs.
local ACL_COMMANDS = {INDEX = {'ZADD', 0, 'x'}, UNINDEX = {'ZREM', 'x'}}

-- word_index.py describes the members. The run for a row is the last that starts at or before it.
local function reindex(key, word, row, is_present)
  local head, packed = word .. '\0', struct.pack('>I4', row)
  local old = redis.call('ZREVRANGEBYLEX', key, '(' .. head .. struct.pack('>I4', row + 1), '[' .. head, 'LIMIT', 0, 1)[1]
  local run = old and string.sub(old, #head + 1) or ''
  local ends = #run -- Becomes the end of the rows that are not greater than `row`.
  while ends > 0 and struct.unpack('>I4', run, ends - 3) > row do ends = ends - 4 end
  if (string.sub(run, ends - 3, ends) == packed and ends > 0) == is_present then return end
  if not is_present then
    run = string.sub(run, 1, ends - 4) .. string.sub(run, ends + 1)
  elseif ends == #run and #run >= RUN_BYTES then
    run, old = packed, nil
  else
    run = string.sub(run, 1, ends) .. packed .. string.sub(run, ends + 1)
  end
  if old then redis.call('ZREM', key, old) end
  if run ~= '' then redis.call('ZADD', key, 0, head .. run) end
end

local operations = {}
local at = 1
while at <= #ARGV do
  local verb, key, count = ARGV[at], KEYS[tonumber(ARGV[at + 1])], tonumber(ARGV[at + 2])
  local first, last = at + 3, at + 2 + count
  if verb == 'EXPECT' then
    local fields = count / 2
    local values = redis.call('HMGET', key, unpack(ARGV, first, first + fields - 1))
    for i = 1, fields do
      local value, prefix = values[i], ARGV[first + fields + i - 1]
      if prefix == '' then
        if value then return nil end
      elseif not value or string.sub(value, 1, #prefix) ~= prefix then
        return nil
      end
    end
  else
    local call = ACL_COMMANDS[verb] or {verb == 'SWAP' and 'HSET' or verb, unpack(ARGV, first, math.min(last, first + 6))}
    if verb == 'REPLACE' then call = {'RENAME', key} end
    -- Kvrocks has no ACL.
    if redis.acl_check_cmd and not redis.acl_check_cmd(call[1], key, unpack(call, 2)) then
      return redis.error_reply('NOPERM this user may not run ' .. call[1] .. ' on ' .. key)
    end
    operations[#operations + 1] = {verb, key, first, last}
  end
  at = last + 1
end

local reply = 1
for _, operation in ipairs(operations) do
  local verb, key, first, last = unpack(operation)
  if verb == 'INDEX' or verb == 'UNINDEX' then
    for word = first + 1, last do reindex(key, ARGV[word], tonumber(ARGV[first]), verb == 'INDEX') end
  elseif verb == 'REPLACE' then
    local source = KEYS[tonumber(ARGV[first])]
    redis.call('UNLINK', key)
    if redis.call('EXISTS', source) == 1 then redis.call('RENAME', source, key) end
  elseif verb ~= 'SWAP' then
    reply = redis.call(verb, key, unpack(ARGV, first, last))
  elseif redis.call('HGET', key, ARGV[first]) == ARGV[first + 1] then
    redis.call('HSET', key, ARGV[first], ARGV[last])
  end
end
return {reply}
