-- Compare-and-set of one value, with its entry in the due index.
-- KEYS: the value, the due index of its partition.
-- ARGV: the edit (put, delete or keep), the expected header ('' for no value), the name,
--       and for put the new value and its due time, if any.
-- Returns 1 when done, or else the current value (nil for none).
local key, index = KEYS[1], KEYS[2]
local edit, expected, name, value, due = ARGV[1], ARGV[2], ARGV[3], ARGV[4], ARGV[5]

local current = redis.call('GET', key)
local header = current and string.sub(current, 1, 25) or ''
-- A put that is sent again after a lost reply finds its own value. It still writes, because
-- WAIT vouches only for what this connection has written.
if header ~= expected and current ~= value then
  return current
end

if edit == 'keep' then
  redis.call('SET', key, current or '')
  if not current then redis.call('DEL', key) end
  return 1
end

if edit == 'put' then redis.call('SET', key, value) else redis.call('DEL', key) end
if due then redis.call('ZADD', index, due, name) else redis.call('ZREM', index, name) end
return 1
