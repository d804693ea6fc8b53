-- Renews one lease, drops the expired ones, and returns the values of the rest.
-- KEYS: the hash of leases. ARGV: the holder, its value, the term in milliseconds.
-- A field holds its expiry in 15 digits, then the value.
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
redis.call('HSET', KEYS[1], ARGV[1], string.format('%015d', now + ARGV[3]) .. ARGV[2])

local leases, values = redis.call('HGETALL', KEYS[1]), {}
for i = 1, #leases, 2 do
  if tonumber(string.sub(leases[i + 1], 1, 15)) > now then
    values[#values + 1] = string.sub(leases[i + 1], 16)
  else
    redis.call('HDEL', KEYS[1], leases[i])
  end
end
return values
