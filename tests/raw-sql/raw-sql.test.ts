import { expect, test } from 'vitest'
import * as sqlite from '../../prisma/lab/generated/cacheConfig.ts'
import * as mysql from '../../prisma/lab-mysql/generated/cacheConfig.ts'
import * as postgres from '../../prisma/lab-pg/generated/cacheConfig.ts'
import { judgeSql } from '../../src/analysis/sql/raw-sql.ts'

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
  ["SELECT E'\\''; DELETE FROM people; --'", ['Person']],
  ["SELECT '\\''; DELETE FROM people; --'", ['Person']],
  ["SELECT $a$'$A$'$a$; DELETE FROM people; --'", ['Person']],
  ['SELECT 1 /* a /* nested */ comment */', 'unknown'],
  ["SELECT $$delete from people$$, email LIKE $1 ESCAPE '\\' FROM people", []],
  ["SELECT pg_advisory_xact_lock(hashtext('job')), pg_notify('a', 'b'), int4pl(1, 2)", []],
  [
    'SELECT count(*) FILTER (WHERE true) OVER (ORDER BY (id)), $1::vector(3) FROM people GROUP BY ROLLUP (id)',
    [],
  ],
  ['SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY id), json_arrayagg(id) FROM people', []],
  ['SELECT DISTINCT ON (id) id FROM people, generate_series(1, 2) g(x)', []],
  ['LOCK TABLE people IN EXCLUSIVE MODE; NOTIFY jobs; ANALYZE public.people; VACUUM (ANALYZE) people', []],
  ['EXPLAIN (ANALYZE, FORMAT JSON) SELECT * FROM people', []],
  ['EXPLAIN (ANALYZE) EXECUTE prepared_earlier', 'unknown'],
  ['EXPLAIN ANALYZE EXECUTE prepared_earlier(1)', 'unknown'],
  ['EXPLAIN ANALYZE REFRESH MATERIALIZED VIEW totals', 'unknown'],
  ["SELECT query_to_xml('SELECT archive()', true, true, '')", 'unknown'],
  ['SELECT json_audit(1)', 'unknown'],
  ['SELECT pg_archive_posts()', 'unknown'],
  ['SELECT filter(1)', 'unknown'],
  ['SELECT ids[1:archive(2)] FROM people', 'unknown'],
  ['SELECT 1 OPERATOR(pg_catalog.+) archive(id) FROM people', 'unknown'],
  ['SELECT 🧹()', 'unknown'],
  ['DO $$ BEGIN END $$', 'unknown'],
])('on PostgreSQL, %s writes %j', (sql, expected) => {
  expect(judgeSql(sql, postgres, ['distance', 'geo.area']).tables).toEqual(expected)
})

test.each([
  ["SELECT replace(email, '\\', ''), any_function(1) FROM people", []],
  ['INSERT OR REPLACE INTO `Desk` VALUES (1)', ['Desk']],
  ['REPLACE INTO Desk VALUES (1)', ['Desk']],
  ['UPDATE OR IGNORE main.Desk SET floor = 1', ['Desk']],
  ['DELETE FROM [Desk]', ['Desk']],
  ["SELECT 1 -- \r'\n; DELETE FROM Desk --'", ['Desk']],
  ['DROP TABLE Desk', 'unknown'],
])('on SQLite, %s writes %j', (sql, expected) => {
  expect(judgeSql(sql, sqlite, []).tables).toEqual(expected)
})

test.each([
  ["SELECT DATE_FORMAT(CONVERT_TZ(NOW(), 'UTC', '+01:00'), '%Y'), INSERT('a', 1, 1, 'b'), POINT(1, 2)", []],
  ["SELECT /*+ MAX_EXECUTION_TIME(1) */ MATCH (email) AGAINST ('a') FROM people USE INDEX (a) # delete", []],
  ["SET STATEMENT max_statement_time = 1 FOR SELECT 1; DO GET_LOCK('a', 1); DESCRIBE people", []],
  ['INSERT IGNORE INTO Desk (floor) VALUES (1) ON DUPLICATE KEY UPDATE floor = VALUES(floor)', ['Desk']],
  ['SET STATEMENT max_statement_time = 1 FOR UPDATE Desk SET floor = 1', ['Desk']],
  ['ANALYZE FORMAT=JSON DELETE FROM Desk WHERE id = 1', ['Desk']],
  ['SELECT 1--1; DELETE FROM Desk', ['Desk']],
  ['SET STATEMENT max_statement_time = 1 FOR TRUNCATE Desk', 'unknown'],
  ['SET STATEMENT a = 1 FOR SET STATEMENT b = 1 FOR UPDATE Desk SET floor = 1', 'unknown'],
  ['ANALYZE REPLACE Desk VALUES (1)', 'unknown'],
  ['/*M! UPDATE Desk SET floor = 1 */', 'unknown'],
  ['SELECT 1 /*!50000 , tidy() */', 'unknown'],
  ['UPDATE Desk, people SET floor = score, score = 0', 'unknown'],
  ['DELETE FROM Desk USING Desk JOIN people', 'unknown'],
  ['SELECT `repair`(1)', 'unknown'],
  ['SELECT hashtext(1)', 'unknown'],
])('on MySQL, %s writes %j', (sql, expected) => {
  expect(judgeSql(sql, mysql, []).tables).toEqual(expected)
})

test.each([
  [
    postgres,
    "SELECT now(), make_interval(days := 1), substring(email FOR 2), 'for update' FROM people",
    undefined,
  ],
  [postgres, "SELECT pg_catalog.nextval('a')", 'pg_catalog.nextval()'],
  [postgres, 'SELECT txid_current()', 'txid_current()'],
  [postgres, 'SELECT * FROM people FOR NO KEY UPDATE SKIP LOCKED', 'FOR NO KEY UPDATE'],
  [postgres, 'SELECT 1; SET search_path = a', 'SET'],
  [mysql, 'SELECT NEXT VALUE FOR numbers', 'NEXT VALUE FOR'],
  [mysql, 'SELECT * FROM people LOCK IN SHARE MODE', 'LOCK IN SHARE MODE'],
  [mysql, 'SELECT @n := 1', '@ N : ='],
  [mysql, 'SELECT UUID()', 'uuid()'],
  [sqlite, 'SELECT * FROM people ORDER BY random()', 'random()'],
])('%#: what a stored answer cannot stand in for is named', (config, sql, expected) => {
  expect(judgeSql(sql, config, []).volatile).toBe(expected)
})

test('a config from the first release, which has no list of functions, still knows the common ones', () => {
  const { sqlFunctions: _, ...released } = postgres
  expect(
    judgeSql('SELECT count(*), jsonb_agg(id), archive(1) FROM people', released, []).unknownFunctions,
  ).toEqual(['archive'])
  expect(judgeSql('SELECT pg_advisory_lock(1)', released, []).volatile).toBe('pg_advisory_lock()')
})

test.each(['/*', '$a$', "e'\\"])(
  'an opening %s that is repeated to the limit hides nothing before it',
  (piece) => {
    const sql = `DELETE FROM people; SELECT ${piece.repeat(190_000 / piece.length)}`
    expect([['Person'], 'unknown']).toContainEqual(judgeSql(sql, postgres, []).tables)
  },
)
