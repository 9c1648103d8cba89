/** PostgreSQL is the oracle: it locks each table and view that a statement reads. */
import { expect, test } from 'vitest'
import { tablesRead } from '../../src/analysis/sql/tables-read.ts'
import { seedBlog } from '../support/blog-data.ts'
import { openCache } from '../support/cache.ts'
import { openDatabase } from '../support/database.ts'

/** Beside the blog's tables. Only `auth.member` has a model. */
const SETUP = `
  CREATE TABLE audit (id int);
  CREATE VIEW post AS SELECT id FROM audit;
  CREATE TABLE values (id int);
  CREATE SCHEMA auth;
  CREATE TABLE auth.member (id int);
  CREATE TABLE auth."Tag" (id int);
  CREATE TABLE member (id int);
  CREATE FUNCTION relations_read(statement text) RETURNS SETOF text LANGUAGE plpgsql AS $$ BEGIN
    EXECUTE statement;
    RETURN QUERY SELECT nspname || '.' || relname
      FROM pg_locks JOIN pg_class c ON c.oid = relation JOIN pg_namespace n ON n.oid = relnamespace
      WHERE pid = pg_backend_pid() AND relkind IN ('r', 'v') AND nspname <> 'pg_catalog';
  END $$`

const KNOWN = ['"Post"', 'public."Post"', 'PUBLIC . "Post"', 'auth.member', 'Auth.MEMBER', '"auth"."member"']
const UNKNOWN = [
  'audit',
  'AUDIT',
  'post',
  'Post',
  '"post"',
  'member',
  'public.member',
  'auth."Tag"',
  'values',
]

/** Each reads the table that takes the place of `@`. */
const STATEMENTS = [
  'SELECT * FROM @',
  'TABLE @',
  'SELECT count(*) / 100. FROM @',
  'SELECT 1.5, .5, 1e3 FROM ONLY @',
  'SELECT 1 FROM "User" u JOIN "Tag" t ON u.id = 1. JOIN @ x ON true',
  'SELECT 1 FROM "User" u JOIN "Tag" t ON u.id IS DISTINCT FROM t.id, @ x',
  'SELECT 1 FROM (SELECT 1 AS values) v JOIN "Tag" t ON values = t.id, @ x',
  'SELECT 1 FROM (VALUES (1), (2)) v, LATERAL (SELECT id FROM @) x',
  'SELECT 1 FROM ("User" u CROSS JOIN (@ x CROSS JOIN "Tag" t))',
  'SELECT 1 FROM generate_series(1, 2) WITH ORDINALITY g (a, b), @ x',
  'SELECT extract(year FROM now()), substring((SELECT max(id)::text FROM @) FROM 1)',
  'SELECT 1 AS from FROM "User" WHERE EXISTS (SELECT FROM @) ORDER BY 1, id',
  `SELECT $$ ' $$, 'from' /* " */ FROM @ -- '`,
  'SELECT 1 UNION SELECT id FROM @ EXCEPT SELECT 2',
  'WITH audit AS (SELECT id FROM @) SELECT * FROM audit',
  'WITH "Audit" AS (SELECT 1) SELECT * FROM @',
  'WITH RECURSIVE t AS (SELECT id FROM @ UNION SELECT id FROM t) SELECT * FROM t',
]

test('a statement is resolved only if each table that PostgreSQL reads for it was found', async () => {
  const { plain, config } = await openDatabase('blog-pg')
  await plain.$executeRawUnsafe(SETUP)
  const member = { name: 'Member', table: 'member', schema: 'auth', relations: [] }
  const models = [...config.models, member]
  const resolved: string[] = []
  const missed: string[] = []
  for (const table of [...KNOWN, ...UNKNOWN]) {
    for (const sql of STATEMENTS.map((statement) => statement.replace('@', table))) {
      const found = tablesRead(sql, { ...config, models })
      if (found.unresolved !== undefined) continue
      resolved.push(sql)
      const watched = models
        .filter(({ name }) => found.models.includes(name))
        .map(({ schema = 'public', table }) => `${schema}.${table}`)
      const read = await plain.$queryRaw`SELECT relations_read(${sql}) AS name`
      expect(read).not.toEqual([])
      if (read.some(({ name }) => !watched.includes(name))) missed.push(sql)
    }
  }
  expect(missed).toEqual([])
  expect(resolved).toHaveLength(KNOWN.length * STATEMENTS.length)
})

test.each([
  ['SELECT p.replies FROM "Post" p WHERE p.id = 1', 'p.replies'],
  ['SELECT P.Replies AS replies FROM public."Post" AS p WHERE p."authorId" = 1 ORDER BY id', 'p.replies'],
  ['SELECT "Post".replies FROM "Post" WHERE id = 1', 'Post.replies'],
  ['SELECT (p).replies FROM "Post" p WHERE id = 1', 'replies'],
  ['SELECT s.replies AS replies FROM (SELECT * FROM "Post" WHERE id = 1) s ORDER BY replies', 's.replies'],
  ['WITH s AS (TABLE "Post") SELECT * FROM (SELECT s.replies AS replies FROM s WHERE id = 1) x', 's.replies'],
])('%s calls a function of the row, so it is cached only with `models`', async (text, name) => {
  const { cached, plain, database, reads, outcome } = await openCache('blog-pg')
  await seedBlog(plain)
  await plain.$executeRaw`CREATE OR REPLACE FUNCTION replies(post "Post") RETURNS int LANGUAGE sql STABLE
    AS 'SELECT count(*) FROM "Comment" WHERE "postId" = post.id'`
  const statement = database.Prisma.raw(text)
  const served = async (options) => {
    const expected = await plain.$queryRaw(statement)
    return outcome(async () => expect(await cached.$queryRawCached(statement, options)).toEqual(expected))
  }
  const [declared, undeclared] = [() => served({ models: ['Comment'] }), () => served({})]
  expect([await declared(), await declared()]).toEqual(['miss', 'hit'])
  await undeclared()
  await cached.comment.create({ data: { text: 'new', postId: 1 } })
  expect([await declared(), await undeclared()]).toEqual(['miss', 'bypass'])
  expect(reads.at(-1)).toMatchObject({ reason: 'unknown-table', detail: name })
})

test("the schema's columns, and those of subqueries and functions, are not taken for calls", async () => {
  const { cached, database, outcome } = await openCache('blog-pg')
  const read = () =>
    cached.$queryRawCached(database.Prisma.sql`
      SELECT p.*, p."authorId", public."User".EMAIL, n.total, e.value, s.title, g.g, v.x, j."A"
      FROM "Post" p, public."User", (TABLE "Post") s, generate_series(1, 2) g, (VALUES (1)) v (x), "_PostToTag" j,
        (SELECT count(*) AS total FROM "Tag") n, jsonb_each('{}') e`)
  expect([await outcome(read), await outcome(read)]).toEqual(['miss', 'hit'])
})
