import { describe, expect, test } from 'vitest'
import { Prisma } from '../../prisma/blog-pg/node/generated/client.ts'
import { decodeValue, encodeValue } from '../../src/cache/state/codec.ts'
import { pack, unpack } from '../../src/cache/state/message-pack.ts'
import { decodeEntry, encodeEntry } from '../../src/cache/state/stored-entry.ts'

const roundTrip = (value) => decodeValue(encodeValue(value, 1 << 20), (digits) => new Prisma.Decimal(digits))

test.each([
  [
    'dates',
    [
      new Date(0),
      new Date(-1),
      new Date(8.64e15),
      new Date('2026-01-02T03:04:05.678Z'),
      new Date(Number.NaN),
    ],
  ],
  [
    'decimals',
    ['0', '-0', '1.50', '1e-30', '123456789012345678901234567890.123456789'].map(
      (text) => new Prisma.Decimal(text),
    ),
  ],
  ['bigints', [0n, -1n, 2n ** 63n, -(10n ** 40n)]],
  ['numbers', [0, -0, 0.1, 2 ** 53, -(2 ** 40), 1e300, Number.NaN, Number.POSITIVE_INFINITY]],
  ['bytes', [new Uint8Array(), new Uint8Array([0, 255, 7]).subarray(1)]],
  [
    'text',
    [
      '',
      '\ufeffstart',
      '\u0000',
      '😀',
      '\ud800',
      `${'long '.repeat(50)}\udc00`,
      `\ufeff${'long '.repeat(50)}`,
    ],
  ],
  ['empty things', [null, undefined, [], {}, [[]], { a: undefined }]],
  ['Json that imitates a mark', [[[0], 'decimal'], { $type: 'Decimal', value: '1' }, { d: [1], e: 0, s: 1 }]],
])('%s come back as they were', (_, values) => {
  for (const value of values) expect(roundTrip(value)).toStrictEqual(value)
  expect(roundTrip([{ values }])).toStrictEqual([{ values }])
})

test('keys that MessagePack would alter are kept, and pollute nothing', () => {
  const text =
    '{"__proto__":{"__proto__":1},"__proto_":2,"constructor":{"name":"x"},"toJSON":null,"\\ud800":[3]}'
  const copy = roundTrip({ json: JSON.parse(text) }).json
  expect(JSON.stringify(copy)).toBe(text)
  expect(Object.getPrototypeOf(copy)).toBe(Object.prototype)
})

test('an object of more than 65,535 keys comes back', () => {
  const wide = Object.fromEntries(Array.from({ length: 70_000 }, (_, index) => [`k${index}`, 0]))
  expect(Object.keys(roundTrip(wide))).toEqual(Object.keys(wide))
})

test('a large value leaves no large buffer behind', () => {
  pack('x'.repeat(1 << 20))
  const packed = pack('é'.repeat(100))
  expect([unpack(packed), packed.buffer.byteLength]).toEqual(['é'.repeat(100), 8192])
})

test('decoded bytes are no view of the stored ones', () => {
  const stored = encodeValue({ bytes: new Uint8Array([1]) }, 100)
  decodeValue(stored, String).bytes[0] = 9
  expect(decodeValue(stored, String)).toStrictEqual({ bytes: new Uint8Array([1]) })
  expect(stored.buffer.byteLength).toBe(stored.length)
})

test('what is too large, too deep or unknown is not encoded', () => {
  const cycle = []
  cycle.push(cycle)
  for (const value of ['é'.repeat(600), new Array(1_000_000).fill(0), cycle, new Map(), { run() {} }]) {
    expect(encodeValue(value, 1000)).toBeUndefined()
  }
})

describe.each([1, 2])('an entry of format %i', (format) => {
  const content = {
    id: 'i',
    identity: 'query',
    filledAt: 1,
    stamps: [['s', [1, 'r']]],
    footprintJson: '[]',
    payload: encodeValue(1, 9),
  }

  test('comes back whole, at any length and from any offset', () => {
    for (let length = 0; length < 9; length++) {
      const given = { ...content, payload: Uint8Array.from({ length }, (_, index) => 250 - index) }
      const bytes = encodeEntry({ ...given, format })
      expect(decodeEntry(Uint8Array.of(0, ...bytes).subarray(1), 'query')).toEqual(given)
    }
  })

  test('with any byte changed or missing is a miss', () => {
    const bytes = encodeEntry({ ...content, format })
    expect(decodeEntry(bytes, 'query')).toEqual(content)
    expect(decodeEntry(bytes, 'other query')).toBeUndefined()
    for (let index = 0; index < bytes.length; index++) {
      for (const bits of [1, 2, 3, 128])
        expect(decodeEntry(bytes.with(index, bytes[index] ^ bits), 'query')).toBeUndefined()
      expect(decodeEntry(bytes.slice(0, index), 'query')).toBeUndefined()
    }
  })
})
