-- For wrk: Basic logins of user0 to user<N-1>, in a scattered order.
-- With "hostile", every third request has a wrong password and every third a name never seen before.
-- With SESSION_COOKIES, which holds one for each user, a request carries the cookie in place of the login.

local ALPHABET = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"
local STRIDE = 7919 -- a prime, so that a lap visits every user

local function base64(text)
  local characters = {}
  for start = 1, #text, 3 do
    local a, b, c = text:byte(start, start + 2)
    local bits = a * 65536 + (b or 0) * 256 + (c or 0)
    for place = 1, 4 do
      local index = bit.band(bit.rshift(bits, 24 - 6 * place), 63) + 1
      local isPadding = (place == 3 and not b) or (place == 4 and not c)
      characters[#characters + 1] = isPadding and "=" or ALPHABET:sub(index, index)
    end
  end
  return table.concat(characters)
end

local function login(name, password)
  return wrk.format(nil, nil, { Authorization = "Basic " .. base64(name .. ":" .. password) })
end

local threads, logins, sent = {}, {}, 0
local users, isHostile, salt
statuses = {}

function setup(thread)
  threads[#threads + 1] = thread
end

function init(args)
  users, isHostile, salt = tonumber(args[1]), args[2] == "hostile", os.time()
  for index = 0, users - 1 do
    logins[index] = login("user" .. index, "user" .. index .. "-password")
  end
  local index = 0
  for cookie in (os.getenv("SESSION_COOKIES") or ""):gmatch("%S+") do
    logins[index] = wrk.format(nil, nil, { Cookie = cookie })
    index = index + 1
  end
end

function request()
  sent = sent + 1
  local index = sent * STRIDE % users
  if isHostile and sent % 3 == 1 then return login("user" .. index, "wrong" .. salt .. sent) end
  if isHostile and sent % 3 == 2 then return login("nobody" .. salt .. sent, "wrong") end
  return logins[index]
end

function response(status)
  statuses[status] = (statuses[status] or 0) + 1
end

function done(summary, latency)
  local counts = {}
  for status, count in pairs(threads[1]:get("statuses")) do
    counts[#counts + 1] = string.format('"%d":%d', status, count)
  end
  local errors = summary.errors
  print(string.format(
    '{"requests":%d,"seconds":%f,"p99Ms":%f,"socketErrors":%d,"statuses":{%s}}',
    summary.requests, summary.duration / 1e6, latency:percentile(99) / 1e3,
    errors.connect + errors.read + errors.write + errors.timeout, table.concat(counts, ",")
  ))
end
