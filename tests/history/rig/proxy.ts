/** A TCP proxy on loopback that shows a tap the statements passing through it. */
import { once } from 'node:events'
import { connect, createServer, type Socket } from 'node:net'
import { isTapped, type Tap } from '../app/statements.ts'

/** The first whole request in the bytes that a client has sent, if there is one yet. */
export type Framing = (bytes: Buffer) => { readonly length: number; readonly sql: string } | undefined

/** A statement is a simple query, or the messages from a Parse to its Sync. Only the greeting has no type byte. */
export const POSTGRES: Framing = (bytes) => {
  let length = 0
  let sql = ''
  while (bytes.length >= length + 5) {
    const type = bytes[length] === 0 ? '' : String.fromCharCode(bytes[length])
    const body = length + type.length + 4
    length += type.length + bytes.readInt32BE(length + type.length)
    if (length > bytes.length) return undefined
    if (type === 'Q' || type === 'P')
      sql = bytes.toString('utf8', body, length).split('\0')[type === 'P' ? 1 : 0]
    if (!/[PBDE]/.test(type)) return { length, sql }
  }
  return undefined
}

const COM_QUERY = 3

export const MYSQL: Framing = (bytes) => {
  const length = bytes.length < 4 ? Infinity : 4 + bytes.readUIntLE(0, 3)
  if (length > bytes.length) return undefined
  return { length, sql: bytes[3] === 0 && bytes[4] === COM_QUERY ? bytes.toString('utf8', 5, length) : '' }
}

export async function startProxy(target: string, framing: Framing, tap: Tap) {
  const url = new URL(target)
  const { port } = url
  const clients = new Set<Socket>()

  function relay(client: Socket): void {
    const server = connect({ port: Number(port), host: '127.0.0.1', noDelay: true })
    let unread = Buffer.alloc(0)
    let queue = Promise.resolve()
    let isInTransaction = false
    let held: Buffer[] | undefined
    let onReply = () => {}

    async function pass(bytes: Buffer, sql: string): Promise<void> {
      if (client.destroyed) return
      if (isTapped(sql)) {
        held = []
        const send = () =>
          new Promise<void>((resolve) => {
            onReply = resolve
            server.write(bytes, (error) => error && resolve())
          })
        await tap({ sql, isInTransaction, send, cut: () => void client.destroy() })
        client.write(Buffer.concat(held))
        held = undefined
      } else server.write(bytes)
      if (/^(BEGIN|COMMIT|ROLLBACK)$/.test(sql)) isInTransaction = sql === 'BEGIN'
    }

    clients.add(client)
    client.on('data', (chunk: Buffer) => {
      unread = Buffer.concat([unread, chunk])
      for (let frame = framing(unread); frame; frame = framing(unread)) {
        const [bytes, { sql }] = [unread.subarray(0, frame.length), frame]
        unread = unread.subarray(frame.length)
        queue = queue.then(() => pass(bytes, sql))
      }
    })
    server.on('data', (chunk: Buffer) => {
      if (held) held.push(chunk)
      else client.write(chunk)
      onReply()
    })
    // A statement that is being held back can still be sent after its client has gone.
    client.on('close', () => queue.then(() => server.end()))
    server.on('close', () => {
      onReply()
      client.destroy()
    })
    for (const socket of [client, server]) socket.on('error', () => {})
  }

  const listener = createServer({ noDelay: true }, relay).listen(0, '127.0.0.1')
  await once(listener, 'listening')
  url.port = String((listener.address() as { port: number }).port)
  return {
    url: url.href,
    close(): void {
      listener.close()
      for (const client of clients) client.destroy()
    },
  }
}
