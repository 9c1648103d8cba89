/** Values at the edges of each type, and just past them. Many are stored otherwise than written, or refused. */

import type { FieldConfig } from '../../../src/analysis/schema/config.ts'
import { literal, OWN_UUID_PREFIX } from '../literals.ts'

const spelled = (kind: Parameters<typeof literal>[0], texts: string) =>
  texts
    .trim()
    .split(/\s+/)
    .map((text) => literal(kind, text))

const BY_TYPE: Record<string, readonly unknown[]> = {
  String: [
    ...[
      '',
      ' ',
      'a ',
      ' a',
      'abc ',
      'abcd  ',
      'abcde',
      'a\n',
      'a\0',
      '%',
      '_',
      '\\',
      `'"`,
      'null',
      '01',
      '1.0',
    ],
    ...[
      '\u00e9',
      'e\u0301',
      'e',
      '\u00df',
      'ss',
      '\u0130',
      '\u{1f600}',
      '\u{1f601}',
      '\ud800',
      '\ufffd',
      '\ufeffa',
    ],
    ...['x.'.repeat(95), 'x.'.repeat(150), '2024-01-01T00:00:00.000Z'],
  ],
  Int: [
    0,
    -1,
    1.5,
    70,
    255,
    256,
    1970,
    32767,
    32768,
    2 ** 31 - 1,
    -(2 ** 31),
    2 ** 31,
    2 ** 32 - 1,
    literal('Number', '-0'),
  ],
  BigInt: spelled(
    'BigInt',
    `0 -1 ${2n ** 53n} ${2n ** 53n + 1n} ${2n ** 63n - 1n} ${-(2n ** 63n)} ${2n ** 63n}`,
  ),
  Float: [
    ...[
      0.1 + 0.2,
      0.3,
      2 ** 24,
      2 ** 24 + 1,
      2 ** 53,
      1e21,
      1e-46,
      3.5e38,
      Number.MIN_VALUE,
      Number.MAX_VALUE,
    ],
    ...spelled('Number', '-0 NaN Infinity -Infinity'),
  ],
  Decimal: spelled(
    'Decimal',
    `0 -0 0.005 -0.004 0.01 999999.995 1e-31 1e35 1.${'0'.repeat(30)}5 ${2n ** 53n + 1n} NaN`,
  ),
  // Around the epoch, the calendar's reform, midnight, and the hours that daylight saving skips and repeats.
  DateTime: spelled(
    'Date',
    `0001-01-01T00:00:00Z 0099-01-01T00:00:00Z 1999-01-01T00:00:00Z 1582-10-10T00:00:00Z 1900-01-01T00:00:00Z
     1969-12-31T23:59:59.999Z 1970-01-01T00:00:00Z 1970-01-01T03:30:00Z 2024-01-01T23:59:59.999Z 2024-01-01T03:30:00Z
     2023-12-31T20:30:00Z 2024-03-10T02:30:00Z 2024-03-10T03:30:00Z 2024-11-03T01:30:00Z 2024-11-03T04:00:00Z
     9999-12-31T23:59:59.999Z`,
  ),
  Bytes: ['', '0', '0,0,0', '32', '97', '97,0,0', '255,254', '1,2,3,4'].map((text) => literal('Bytes', text)),
  Json: [
    {},
    [],
    '',
    'null',
    '1',
    0,
    false,
    1e21,
    0.1,
    [null],
    { b: 1, a: 1 },
    { a: 1, b: 1 },
    { '': '\u{1f600}' },
  ],
}

const UUID = `${OWN_UUID_PREFIX}-0000-4000-8000-000000000001`

const BY_NATIVE_TYPE: Record<string, readonly unknown[]> = {
  Uuid: [UUID.replaceAll('-', ''), `{${UUID}}`, UUID.toUpperCase()],
  Inet: ['10.0.0.1/32', '10.0.0.1/8', '::1', '0:0:0:0:0:0:0:1', '::FFFF:10.0.0.1'],
  Bit: ['b1', 'B0', ''],
  VarBit: ['', '01', 'x1', '0001'],
  Xml: ['', '<a/>', '<?xml version="1.0"?><a>1</a>'],
}

export const edgesOf = ({ type, nativeType }: FieldConfig): readonly unknown[] =>
  BY_NATIVE_TYPE[nativeType?.[0] ?? ''] ?? BY_TYPE[type] ?? []
