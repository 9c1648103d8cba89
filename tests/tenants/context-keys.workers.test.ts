import { expect, onTestFinished, test, vi } from 'vitest'
import { createCacheExtension } from '../../src/index.ts'
import { openCache } from '../support/cache.ts'

test.each([
  ['userID', 'userId'],
  ['user_id', 'userId'],
  ['UserId', 'userId'],
  ['usrId', 'userId'],
  ['uesrId', 'userId'],
  ['userIds', 'userId'],
  ['user', 'userId'],
  ['tenentId', 'tenantId'],
  ['tenant', 'tenantId'],
  ['session-id', 'sessionId'],
])('a context with `%s` bypasses, and is reported as a slip for `%s`', async (key, meant) => {
  const { request } = await openCache('blog')
  for (const id of [1, 2]) {
    const { cached, outcome, reads, errors } = request({ getPrivateContext: () => ({ [key]: id }) })
    await outcome(() => cached.tag.count())
    expect(reads).toMatchObject([{ outcome: 'bypass', reason: 'context-error' }])
    expect(errors.map(String)).toEqual([expect.stringMatching(`\`${key}\`.*Rename it to \`${meant}\``)])
  }
})

test.each([
  { userId: 1, role: 'admin', email: 'a@b.c', id: 1 },
  { userId: 1, user_id: 1, user: 'ann' },
  { userId: undefined, userIp: '10.0.0.1' },
  { userId: null, userID: 1 },
  { user: { name: 'ann' }, userAgent: 'curl' },
])('other keys are allowed: %j', async (context) => {
  const { cached, outcome, errors } = await openCache('blog', { getPrivateContext: () => context })
  const count = () => cached.tag.count()
  expect([await outcome(count), await outcome(count), errors]).toEqual(['miss', 'hit', []])
})

test('a write under a misspelt context evicts, and with no `onError` it is said once', async () => {
  const warn = vi.spyOn(console, 'warn').mockImplementation(() => {})
  onTestFinished(() => warn.mockRestore())
  const { cached, plain, options, outcome } = await openCache('blog', {
    getPrivateContext: () => ({ tenantId: 'a' }),
  })
  await outcome(() => cached.tag.count())
  const getPrivateContext = () => ({ tenantId: undefined, tenantID: 'a' })
  const careless = plain.$extends(createCacheExtension({ ...options, getPrivateContext }))
  for (const name of ['x', 'y']) await careless.tag.create({ data: { name } })
  await careless.$cleanup()
  expect(await cached.tag.count()).toBe(2)
  expect(warn.mock.calls).toEqual([[expect.stringContaining('Rename it to `tenantId`')]])
})
