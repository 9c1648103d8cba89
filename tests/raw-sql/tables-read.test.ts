import { expect, test } from 'vitest'
import * as sqlite from '../../prisma/blog/generated/cacheConfig.ts'
import * as postgres from '../../prisma/blog-pg/generated/cacheConfig.ts'
import { tablesRead } from '../../src/analysis/sql/tables-read.ts'

const CONFIGS = { sqlite, postgres, mysql: { ...postgres, provider: 'mysql' } }

test.each([
  ['SELECT 1', []],
  [
    'SELECT * FROM "Post" p, "User" AS u WHERE p.id IN (SELECT "postId" FROM "Comment")',
    ['Comment', 'Post', 'User'],
  ],
  [
    'SELECT (SELECT max(id) FROM "User"), extract(year FROM "createdAt"), a FROM public."Post"',
    ['Post', 'User'],
  ],
  ['SELECT * FROM ("Post" JOIN "User" ON a IS NOT DISTINCT FROM b) ORDER BY a, b', ['Post', 'User']],
  ['WITH a AS (SELECT 1 FROM "Post"), b (n) AS MATERIALIZED (SELECT 1 FROM a) SELECT * FROM a, b', ['Post']],
  ['WITH RECURSIVE t AS (SELECT 1 UNION SELECT n + 1 FROM t) SELECT * FROM t', []],
  ['SELECT * FROM "Post", LATERAL unnest(a) WITH ORDINALITY AS x (v, n), generate_series(1, 2)', ['Post']],
  ['SELECT * FROM (VALUES (1, 2), (3, 4)) v GROUP BY a, b', []],
  ['SELECT * FROM "_PostToTag"', ['Post']],
  [`SELECT 'from audit' FROM "Tag" -- , audit`, ['Tag']],
  ['TABLE "Tag"', ['Tag']],
])('%s reads %j', (sql, models) => {
  const found = tablesRead(sql, postgres)
  expect({ ...found, models: found.models.toSorted() }).toEqual({ models, unresolved: undefined })
})

test.each([
  ['postgres', 'SELECT * FROM audit', 'audit'],
  ['postgres', 'SELECT * FROM "Post" JOIN "User" ON (true), audit', 'audit'],
  ['postgres', 'SELECT * FROM (SELECT 1) AS "where", ONLY audit', 'audit'],
  ['postgres', 'SELECT * FROM ((audit CROSS JOIN "Post"))', 'audit'],
  ['postgres', 'SELECT * FROM unnest(a) WITH ORDINALITY x, audit', 'audit'],
  ['postgres', 'SELECT substring((SELECT a FROM audit) FROM 2)', 'audit'],
  ['postgres', 'SELECT 1 AS from, 2 FROM "Post" UNION TABLE audit', 'audit'],
  ['postgres', 'SELECT * FROM "Post" p JOIN "User" u ON p.order = u.group, audit', 'audit'],
  ['postgres', 'SELECT * FROM archive."Post"', 'archive.Post'],
  ['postgres', 'WITH audit AS (SELECT * FROM audit) SELECT * FROM audit', 'audit'],
  ['postgres', 'SELECT * FROM (WITH audit AS (SELECT 1) SELECT * FROM audit) x, audit', 'audit'],
  ['postgres', 'WITH audit AS (SELECT 1) SELECT 1; SELECT * FROM audit', 'audit'],
  ['postgres', 'SELECT 1 /* /* */ */', 'the statement'],
  ['sqlite', "SELECT * FROM post_search('cats')", 'post_search'],
  ['sqlite', 'SELECT * FROM Post WHERE id IN pinned', 'pinned'],
  ['sqlite', "SELECT * FROM 'Post'", "'"],
  ['sqlite', 'SELECT * FROM Post, json_each(title), sqlite_master', 'sqlite_master'],
  ['mysql', 'SELECT * FROM Post, post', 'post'],
  ['sqlite', 'SELECT (SELECT 1 FROM post, "POST", main.[post]) / 2. FROM audit', 'audit'],
  ['mysql', 'SELECT * FROM `Post` USE INDEX FOR ORDER BY (a, b), audit', 'audit'],
  ['mysql', 'SELECT (SELECT 1 FROM dual) FROM Post STRAIGHT_JOIN audit', 'audit'],
])('on %s, %s has the unknown name %s', (provider, sql, name) => {
  expect(tablesRead(sql, CONFIGS[provider]).unresolved).toBe(name)
})
