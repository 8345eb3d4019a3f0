'use strict';

const net = require('node:net');

const { port, delayMs } = JSON.parse(process.argv[2]);

const relay = net.createServer({ noDelay: true }, (client) => {
  const server = net.connect({ host: '127.0.0.1', port, noDelay: true });
  client.pipe(server);
  server.on('data', (chunk) => setTimeout(() => client.write(chunk), delayMs));
  for (const socket of [client, server]) {
    socket.on('error', () => {}); // 'close' follows
    socket.on('close', () => [client, server].forEach((end) => end.destroy()));
  }
});
relay.listen(0, '127.0.0.1', () => process.send(relay.address().port));
process.on('disconnect', () => process.exit());
