import { expect, test } from 'vitest'
import { Prisma } from '../../prisma/blog-pg/node/generated/client.ts'
import { comparisonOf, spellDigest, tokenOf } from '../../src/analysis/schema/tokens.ts'

const UUID = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'

function token(provider, [type, ...nativeType], value) {
  return tokenOf(comparisonOf({ name: 'field', type, nativeType }, provider), value, spellDigest)
}

test.each([
  ['postgresql', ['BigInt'], [5, 5n, '5'], 6],
  ['postgresql', ['Decimal'], [1.5, '1.50', new Prisma.Decimal('1.500')], '1.51'],
  [
    'postgresql',
    ['DateTime'],
    [new Date(0), '1970-01-01T00:00:00Z', '1970-01-01T01:00:00.000+01:00'],
    new Date(1),
  ],
  [
    'postgresql',
    ['String', 'Uuid'],
    [UUID, UUID.toUpperCase(), `{${UUID.replaceAll('-', '')}}`],
    UUID.replace('a', 'b'),
  ],
  ['postgresql', ['String', 'Citext'], ['Ann', 'ANN'], 'Anna'],
  ['postgresql', ['String', 'Char', '3'], ['a', 'a  '], 'b'],
  ['mysql', ['String'], ['ann', 'ANN '], 'bob'],
])('on %s, equal %j values get one token', (provider, field, equal, other) => {
  const tokens = new Set(equal.map((value) => token(provider, field, value)))
  expect([...tokens]).toEqual([expect.any(String)])
  expect(tokens).not.toContain(token(provider, field, other))
})

test.each([
  ['mysql', ['String'], 'änn'],
  ['postgresql', ['String', 'Citext'], 'ſ'],
  ['postgresql', ['String', 'Inet'], '10.0.0.1/32'],
  ['postgresql', ['DateTime', 'Date'], new Date(0)],
  ['postgresql', ['DateTime', 'Timestamptz', '0'], new Date(0)],
  ['postgresql', ['DateTime', 'Timestamptz', '6'], new Date(0)],
  ['postgresql', ['DateTime'], new Date('0099-01-01')],
  ['postgresql', ['Float', 'Real'], 0.1],
  ['postgresql', ['Int'], 5.5],
  ['postgresql', ['Json'], null],
])('on %s, %j %o gets none, since the database may round or equate it', (provider, field, value) => {
  expect(token(provider, field, value)).toBeUndefined()
})
