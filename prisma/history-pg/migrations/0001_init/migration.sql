CREATE TABLE project (
  id INTEGER NOT NULL PRIMARY KEY,
  scene INTEGER NOT NULL,
  tenant_id TEXT NOT NULL,
  v INTEGER NOT NULL,
  stage INTEGER NOT NULL
);
CREATE INDEX project_scene_idx ON project (scene);

CREATE TABLE item (
  id INTEGER NOT NULL PRIMARY KEY,
  scene INTEGER NOT NULL,
  tenant_id TEXT NOT NULL,
  v INTEGER NOT NULL CHECK (v <= 1000),
  project_id INTEGER NOT NULL,
  expires_at TIMESTAMP(3) NOT NULL,
  FOREIGN KEY (project_id) REFERENCES project (id) ON DELETE CASCADE ON UPDATE CASCADE
);
CREATE INDEX item_scene_idx ON item (scene);
CREATE INDEX item_project_id_idx ON item (project_id);

CREATE TABLE membership (
  id INTEGER NOT NULL PRIMARY KEY,
  scene INTEGER NOT NULL,
  tenant_id TEXT NOT NULL,
  user_id TEXT NOT NULL
);
CREATE INDEX membership_scene_idx ON membership (scene);
