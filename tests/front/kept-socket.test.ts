import { execFile } from 'node:child_process'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { promisify } from 'node:util'
import { newWebSocketRpcSession, nodeHttpBatchRpcResponse, RpcTarget } from 'capnweb'
import { expect, onTestFinished, test } from 'vitest'
import { WebSocketServer } from 'ws'
import { createFrontCall } from '../../src/client/front-call.ts'
import { CALLS_PER_SOCKET, POSTS_BEFORE_SOCKET } from '../../src/client/kept-socket.ts'

/** capnweb's own server, which answers each call with the way that it came: `post` or the socket's number. */
async function openFront({ upgrades = true } = {}) {
  const front = { sockets: [], attempts: 0, onSocketCall: (): unknown => undefined }
  class Data extends RpcTarget {
    #way
    constructor(way) {
      super()
      this.#way = way
    }
    client() {
      return new Data(this.#way)
    }
    async call() {
      if (this.#way !== 'post') await front.onSocketCall()
      return this.#way
    }
  }
  const server = createServer((request, response) => {
    void nodeHttpBatchRpcResponse(request, response, new Data('post'))
  }).listen(0, '127.0.0.1')
  const upgrader = new WebSocketServer({ noServer: true })
  server.on('upgrade', (request, tcp, head) => {
    front.attempts++
    if (!upgrades) tcp.end('HTTP/1.1 403 Forbidden\r\n\r\n')
    else
      upgrader.handleUpgrade(request, tcp, head, (socket) =>
        newWebSocketRpcSession(socket, new Data(front.sockets.push(socket))),
      )
  })
  await once(server, 'listening')
  onTestFinished(() => {
    for (const socket of front.sockets) socket.terminate()
    server.close().closeAllConnections()
  })
  const options = { url: `http://127.0.0.1:${server.address().port}`, token: crypto.randomUUID() }
  const call = (request = {}) => createFrontCall(options)({}, 'read', request)
  const untilSocket = async () => {
    for (let calls = 0; calls < 2000; calls++) if ((await call()) !== 'post') return
    throw new Error('No call went by socket.')
  }
  return Object.assign(front, { options, call, untilSocket })
}

test('a few calls open no socket; many share one, which is replaced before its allowance runs out', async () => {
  const front = await openFront()
  for (let calls = 1; calls < POSTS_BEFORE_SOCKET; calls++) await front.call()
  expect(front.attempts).toBe(0)
  await front.untilSocket()
  const ways = []
  while (ways.at(-1) !== 2) ways.push(await front.call())
  expect(ways.filter((way) => way === 1)).toHaveLength(CALLS_PER_SOCKET - 2)
  await expect.poll(() => front.sockets[0].readyState).toBe(WebSocket.CLOSED)
  expect(await front.call({ waitMs: 100 })).toBe('post')
  expect(await front.call({ text: 'x'.repeat(300_000) })).toBe('post')
})

const FAULTS = {
  drops: (socket) => socket.terminate(),
  'goes silent': () => new Promise(() => {}),
  'sends rubbish': (socket) => socket.send('<html>'),
  'runs out of subrequests': () => Promise.reject(new Error('Too many subrequests.')),
}

test.each(Object.entries(FAULTS))('calls under way when a socket %s go by HTTP', async (_, fault) => {
  const front = await openFront()
  await front.untilSocket()
  front.onSocketCall = () => fault(front.sockets[0])
  expect(await Promise.all([front.call(), front.call()])).toEqual(['post', 'post'])
  front.onSocketCall = () => {}
  await front.untilSocket()
  expect(await front.call()).toBe(2)
})

test('an overloaded object is not asked again', async () => {
  const front = await openFront()
  await front.untilSocket()
  front.onSocketCall = () => Promise.reject(Object.assign(new Error('busy'), { overloaded: true }))
  await expect(front.call()).rejects.toMatchObject({ overloaded: true })
})

test('where sockets are refused, every call is answered and they are tried ever less often', async () => {
  const front = await openFront({ upgrades: false })
  for (let calls = 0; calls < 8 * POSTS_BEFORE_SOCKET; calls++) expect(await front.call()).toBe('post')
  expect(front.attempts).toBeGreaterThan(0)
  expect(front.attempts).toBeLessThanOrEqual(3)
})

test('a process waits for its calls, and exits with its socket open', async () => {
  const front = await openFront()
  front.onSocketCall = () => new Promise((resolve) => setTimeout(resolve, 50))
  const script = `
    const { createFrontCall } = await import('${new URL('../../src/client/front-call.ts', import.meta.url)}')
    const call = createFrontCall(${JSON.stringify(front.options)})
    while ((await call({}, 'read', {})) === 'post');
    console.log('answered')`
  const run = promisify(execFile)(process.execPath, ['--input-type=module', '-e', script], {
    timeout: 15_000,
  })
  expect((await run).stdout).toBe('answered\n')
})
