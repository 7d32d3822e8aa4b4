-- Check, then write, as one step. ARGV is a list of operations: a verb, an index into KEYS, a count
-- and that many arguments. Returns nil if a check fails, and otherwise the last reply, in a list.
--
--   EXPECT f1 .. fn p1 .. pn   each field of a hash starts with its prefix; an empty one: is absent
--   SWAP field old new         sets a field of a hash if it is still `old`
--   anything else              that Redis command
--
-- Redis keeps the writes of a script that fails half-way, so the first pass writes nothing.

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
    local command = verb == 'SWAP' and 'HSET' or verb
    if not redis.acl_check_cmd(command, key, unpack(ARGV, first, math.min(last, first + 5))) then
      return redis.error_reply('NOPERM this user may not run ' .. command .. ' on ' .. key)
    end
    operations[#operations + 1] = {verb, key, first, last}
  end
  at = last + 1
end

local reply = 1
for _, operation in ipairs(operations) do
  local verb, key, first, last = unpack(operation)
  if verb ~= 'SWAP' then
    reply = redis.call(verb, key, unpack(ARGV, first, last))
  elseif redis.call('HGET', key, ARGV[first]) == ARGV[first + 1] then
    redis.call('HSET', key, ARGV[first], ARGV[last])
  end
end
return {reply}
