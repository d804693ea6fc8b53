-- Compare-and-set of several values, each on its own and with its entry in a due index.
-- KEYS: the values, and then the due index of each.
-- ARGV, for each: the expected header ('' for no value); the new value ('' to delete, or 'keep');
--   its name in the index ('' to leave that alone); its due time ('' for none).
-- Returns, for each: 1 when done, or else the current value (nil for none).
local count = #KEYS / 2
local values, replies, writes = {}, {}, {}
for i, value in ipairs(redis.call('MGET', unpack(KEYS, 1, count))) do values[KEYS[i]] = value end

for i = 1, count do
  local key, expected, value = KEYS[i], ARGV[4 * i - 3], ARGV[4 * i - 2]
  local current = values[key]
  -- A put that is sent again after a lost reply finds its own value. Like 'keep' it still writes,
  -- because WAIT vouches only for what this connection has written.
  if (current and string.sub(current, 1, 25) or '') == expected or current == value then
    if value ~= 'keep' then values[key] = value ~= '' and value end
    writes[#writes + 1] = key
    writes[#writes + 1] = values[key] or ''
    replies[i] = 1
  else
    replies[i] = current
  end
end
if #writes > 0 then redis.call('MSET', unpack(writes)) end

for i = 1, count do
  if replies[i] == 1 then
    local index, name, due = KEYS[count + i], ARGV[4 * i - 1], ARGV[4 * i]
    if not values[KEYS[i]] then redis.call('DEL', KEYS[i]) end
    if due ~= '' then
      redis.call('ZADD', index, due, name)
    elseif name ~= '' then
      redis.call('ZREM', index, name)
    end
  end
end
return replies
