-- Everything else goes with these, by cascade.
DELETE FROM "User";
DELETE FROM "Tag";

INSERT INTO "User" ("id", "email", "name") VALUES
  (1, 'editor@example.com', 'Editor'),
  (2, 'columnist@example.com', 'Columnist'),
  (3, 'reader@example.com', 'Reader');

INSERT INTO "Profile" ("id", "userId", "bio") VALUES
  (1, 1, 'Runs the blog.'),
  (2, 2, 'Writes about databases.');

INSERT INTO "Post" ("id", "title", "content", "published", "views", "authorId", "createdAt", "updatedAt") VALUES
  (1, 'Caching at the edge', 'A cache is only useful while you can trust it.', 1, 120, 1, '2026-01-05T09:00:00.000+00:00', '2026-01-05T09:00:00.000+00:00'),
  (2, 'What an epoch is', 'A counter that never repeats a value.', 1, 85, 1, '2026-01-12T09:00:00.000+00:00', '2026-01-12T09:00:00.000+00:00'),
  (3, 'Indexes worth having', 'Start from the queries, not the tables.', 1, 240, 2, '2026-01-19T09:00:00.000+00:00', '2026-01-19T09:00:00.000+00:00'),
  (4, 'Notes on cascades', 'Rows that change with no call of their own.', 0, 0, 2, '2026-01-26T09:00:00.000+00:00', '2026-01-26T09:00:00.000+00:00'),
  (5, 'Reading your own writes', 'A bookmark in a cookie is enough.', 1, 42, 2, '2026-02-02T09:00:00.000+00:00', '2026-02-02T09:00:00.000+00:00');

INSERT INTO "Comment" ("id", "text", "postId", "authorId") VALUES
  (1, 'How is an entry evicted?', 1, 3),
  (2, 'By a write that could have changed its answer.', 1, 1),
  (3, 'Does it survive a restart?', 2, 3),
  (4, 'Partial ones too?', 3, NULL);

INSERT INTO "Tag" ("id", "name") VALUES (1, 'caching'), (2, 'databases'), (3, 'workers');

INSERT INTO "_PostToTag" ("A", "B") VALUES (1, 1), (1, 3), (2, 1), (3, 2), (4, 2), (5, 1), (5, 3);
