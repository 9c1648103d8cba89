import { expect, test } from 'vitest'
import * as sqlite from '../../prisma/lab/generated/cacheConfig.ts'
import * as postgres from '../../prisma/lab-pg/generated/cacheConfig.ts'
import { tablesWritten } from '../../src/analysis/raw-sql.ts'

test.each([
  ['SELECT count(*), lower(email) FROM people WHERE id IN ($1, $2) FOR UPDATE', []],
  ['SELECT \'delete from people\', "update" FROM people -- insert into people', []],
  ["SELECT set_config('app.tenant', $1, true)", []],
  ["SET LOCAL app.tenant = 'a'", []],
  ['WITH RECURSIVE t(n) AS (VALUES (1)) SELECT * FROM t', []],
  ['SELECT distance(1, 2), geo.area(1), pg_catalog.now(), initcap(email) FROM people', []],
  ["SELECT id FROM people WHERE email ~ '\\d+'", []],
  ['SELECT * FROM generate_series(1, 2) g(x)', []],
  ['WITH a(n) AS (SELECT 1), b(m, "N") AS (VALUES (1, 2)) SELECT * FROM a, b', []],
  ['SELECT other.area(1)', 'unknown'],
  ['SELECT DISTINCT ON (id) archive(id) FROM people', 'unknown'],
  ['SELECT * FROM people, archive(id) AS (n int)', 'unknown'],
  ['UPDATE ONLY public."people" p SET score = (SELECT max(id) FROM "Org")', ['Person']],
  ['INSERT INTO "Org" (code) SELECT email FROM people ON CONFLICT (code) DO UPDATE SET name = 1', ['Org']],
  ['WITH gone AS (DELETE FROM "Desk" RETURNING id) SELECT * FROM gone', ['Desk']],
  ['select 1; /* then */ delete from "_follows"', ['_follows']],
  ['EXPLAIN ANALYZE DELETE FROM "Desk"', ['Desk']],
  [
    'MERGE INTO "Desk" USING people ON true WHEN MATCHED THEN DELETE WHEN NOT MATCHED THEN INSERT VALUES (1)',
    ['Desk'],
  ],
  ['SELECT archive_everything()', 'unknown'],
  ['SELECT app.lower(1)', 'unknown'],
  ['SELECT 1 AS one, "purge"(1)', 'unknown'],
  ['SELECT * INTO copy FROM people', 'unknown'],
  ['UPDATE "AccountTotal" SET total = 1', 'unknown'],
  ['DELETE FROM not_in_the_schema', 'unknown'],
  ['TRUNCATE people', 'unknown'],
  ['CALL tidy()', 'unknown'],
  ["SELECT E'\\''; DELETE FROM people; --'", 'unknown'],
  ["SELECT $a$'$a$; DELETE FROM people; --'", 'unknown'],
])('on PostgreSQL, %s writes %j', (sql, expected) => {
  expect(tablesWritten(sql, postgres, ['distance', 'geo.area'])).toEqual(expected)
})

test.each([
  ["SELECT replace(email, '\\', ''), any_function(1) FROM people", []],
  ['INSERT OR REPLACE INTO `Desk` VALUES (1)', ['Desk']],
  ['REPLACE INTO Desk VALUES (1)', ['Desk']],
  ['UPDATE OR IGNORE main.Desk SET floor = 1', ['Desk']],
  ['DELETE FROM [Desk]', 'unknown'],
  ['DROP TABLE Desk', 'unknown'],
])('on SQLite, %s writes %j', (sql, expected) => {
  expect(tablesWritten(sql, sqlite, [])).toEqual(expected)
})
