-- Installs or upgrades Penstock's SQL package in this database, and keeps all stored offsets.
--
--   psql -v ON_ERROR_STOP=1 -f install.sql
--
-- Every function runs with its caller's rights, so the package lets nobody do more than they could.

BEGIN ISOLATION LEVEL READ COMMITTED;

-- Sinks that start together install one after the other.
DO $$ BEGIN PERFORM pg_advisory_xact_lock(hashtext('$justone$kafka$connect$sink'), 0); END $$;

DO $$
DECLARE
  owner_role regrole;
BEGIN
  -- CREATE SCHEMA IF NOT EXISTS would demand a right on the database even when the schema is there.
  IF to_regnamespace('"$justone$kafka$connect$sink"') IS NULL THEN
    CREATE SCHEMA "$justone$kafka$connect$sink";
  END IF;

  -- The JustOne connector opened the schema to everybody. The roles that it ran as keep their access.
  IF has_schema_privilege('public', '$justone$kafka$connect$sink', 'USAGE') THEN
    FOR owner_role IN
      SELECT DISTINCT relowner FROM pg_class WHERE relnamespace = '"$justone$kafka$connect$sink"'::regnamespace
    LOOP
      EXECUTE format('GRANT USAGE, CREATE ON SCHEMA "$justone$kafka$connect$sink" TO %s', owner_role);
    END LOOP;
    REVOKE ALL ON SCHEMA "$justone$kafka$connect$sink" FROM PUBLIC;
  END IF;
END $$;

CREATE OR REPLACE FUNCTION "$justone$kafka$connect$sink".version() RETURNS integer
LANGUAGE sql IMMUTABLE AS 'SELECT 2';

-- BEGIN state functions. A sink that may not upgrade the package makes temporary copies of these.

-- The name of a sink table's state table: "<schema>.<table>" where that names one table alone.
-- A name that PostgreSQL would cut short, or whose schema holds a dot, ends in a hash instead, and
-- holds no dot, so that it cannot equal a plain one. So does that of a connector with a db.state.name.
CREATE OR REPLACE FUNCTION "$justone$kafka$connect$sink".state_name(schemaName varchar, tableName varchar, stateName varchar)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
  plain text := schemaName || '.' || tableName;
  prefix text := left(translate(concat_ws('.', plain, stateName), '.', '_'), 30);
BEGIN
  IF stateName IS NULL AND octet_length(plain) <= 63 AND strpos(schemaName, '.') = 0 THEN
    RETURN plain;
  END IF;
  WHILE octet_length(prefix) > 30 LOOP
    prefix := left(prefix, -1);
  END LOOP;
  IF stateName IS NOT NULL THEN
    RETURN prefix || '@' || md5(concat_ws(':', length(schemaName), length(tableName), plain, stateName));
  END IF;
  RETURN prefix || '~' || md5(length(schemaName) || ':' || plain);
END $$;

-- Finds a sink table's state table, or returns null. One without a key is the JustOne connector's,
-- which let PostgreSQL cut long names short; it counts only if a single table can have that name.
CREATE OR REPLACE FUNCTION "$justone$kafka$connect$sink".find_state(schemaName varchar, tableName varchar, stateName varchar)
RETURNS regclass LANGUAGE plpgsql AS $$
DECLARE
  own_name text := "$justone$kafka$connect$sink".state_name(schemaName, tableName, stateName);
  old_name name := (schemaName || '.' || tableName)::name;
  state regclass := to_regclass(format('"$justone$kafka$connect$sink".%I', own_name));
  old_state regclass := to_regclass(format('"$justone$kafka$connect$sink".%I', old_name));
BEGIN
  IF stateName IS NOT NULL OR old_state IS NULL OR state <> old_state
    OR EXISTS (SELECT FROM pg_constraint WHERE conrelid = old_state AND contype = 'p') THEN
    RETURN state;
  END IF;
  IF 1 < (SELECT count(*) FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
          WHERE c.relkind IN ('r', 'p') AND (n.nspname || '.' || c.relname)::name = old_name)
    AND state IS NULL THEN
    RAISE EXCEPTION 'the offsets in % may belong to any of several tables', old_state
      USING ERRCODE = 'ambiguous_alias',
        HINT = format('If they are those of %I.%I, run: ALTER TABLE %s RENAME TO %I', schemaName, tableName, old_state, own_name);
  END IF;
  RETURN old_state;
END $$;

-- Brings a state table from format 1 to 2. One that is another role's, or that stays locked, is left
-- for a later call: sinks work with both formats. A longer wait would hold up the running ones.
CREATE OR REPLACE FUNCTION "$justone$kafka$connect$sink".upgrade_state(state regclass)
RETURNS void LANGUAGE plpgsql SET lock_timeout = '2s' AS $$
BEGIN
  IF EXISTS (SELECT FROM pg_attribute WHERE attrelid = state AND attname = 'kafka_group_id') THEN
    RETURN;
  END IF;
  EXECUTE format(
    'ALTER TABLE %s ADD IF NOT EXISTS kafka_group_id text, ADD IF NOT EXISTS kafka_cluster_id text,
       ADD IF NOT EXISTS kafka_leader_epoch integer, ADD IF NOT EXISTS kafka_leader_epoch_at bigint', state);
  EXECUTE format('COMMENT ON TABLE %s IS %L', state,
    regexp_replace(obj_description(state, 'pg_class'), 'format 1', 'format 2'));
EXCEPTION WHEN insufficient_privilege OR lock_not_available OR deadlock_detected THEN
  RETURN;
END $$;

-- Makes a sink table's state table, or brings it up to date, and returns it.
CREATE OR REPLACE FUNCTION "$justone$kafka$connect$sink".prepare_state(schemaName varchar, tableName varchar, stateName varchar)
RETURNS regclass LANGUAGE plpgsql AS $$
DECLARE
  own_name text := "$justone$kafka$connect$sink".state_name(schemaName, tableName, stateName);
  state regclass;
BEGIN
  PERFORM pg_advisory_xact_lock(hashtext('$justone$kafka$connect$sink'), hashtext(own_name));
  -- Taking a table's lock makes this session read the catalog changes of whoever it waited for.
  PERFORM FROM pg_class LIMIT 1;
  state := "$justone$kafka$connect$sink".find_state(schemaName, tableName, stateName);
  IF state IS NULL THEN
    EXECUTE format(
      'CREATE TABLE "$justone$kafka$connect$sink".%I
         (kafka_topic varchar NOT NULL, kafka_partition integer NOT NULL, kafka_offset bigint NOT NULL)', own_name);
    state := format('"$justone$kafka$connect$sink".%I', own_name)::regclass;
  END IF;
  IF EXISTS (SELECT FROM pg_constraint WHERE conrelid = state AND contype = 'p') THEN
    PERFORM "$justone$kafka$connect$sink".upgrade_state(state);
    RETURN state;
  END IF;

  IF own_name <> (SELECT relname FROM pg_class WHERE oid = state) THEN
    EXECUTE format('ALTER TABLE %s RENAME TO %I', state, own_name);
  END IF;
  -- Without a key a partition may be listed twice. Rows were stored up to the greater offset.
  EXECUTE format('ALTER TABLE %s ADD COLUMN IF NOT EXISTS kafka_topic_id text, REPLICA IDENTITY FULL', state);
  EXECUTE format(
    'DELETE FROM %1$s a USING %1$s b
     WHERE (a.kafka_topic, a.kafka_partition) = (b.kafka_topic, b.kafka_partition)
       AND (a.kafka_offset, a.ctid) < (b.kafka_offset, b.ctid)', state);
  EXECUTE format(
    'ALTER TABLE %s ADD CONSTRAINT %I PRIMARY KEY (kafka_topic, kafka_partition), REPLICA IDENTITY DEFAULT',
    state, 'key_' || md5(own_name));
  EXECUTE format('COMMENT ON TABLE %s IS %L', state,
    format('Penstock state, format 1: the next Kafka offsets to load into %I.%I', schemaName, tableName)
      || coalesce(', under the name ' || stateName, ''));
  PERFORM "$justone$kafka$connect$sink".upgrade_state(state);
  RETURN state;
END $$;

-- END state functions.

-- The same, for a connector with no db.state.name.
CREATE OR REPLACE FUNCTION "$justone$kafka$connect$sink".state_name(schemaName varchar, tableName varchar)
RETURNS text LANGUAGE sql STABLE AS 'SELECT "$justone$kafka$connect$sink".state_name($1, $2, NULL)';

CREATE OR REPLACE FUNCTION "$justone$kafka$connect$sink".find_state(schemaName varchar, tableName varchar)
RETURNS regclass LANGUAGE sql AS 'SELECT "$justone$kafka$connect$sink".find_state($1, $2, NULL)';

CREATE OR REPLACE FUNCTION "$justone$kafka$connect$sink".prepare_state(schemaName varchar, tableName varchar)
RETURNS regclass LANGUAGE sql AS 'SELECT "$justone$kafka$connect$sink".prepare_state($1, $2, NULL)';

-- Makes the state table if absent, and a temporary table like the sink table, under the same name.
CREATE OR REPLACE FUNCTION "$justone$kafka$connect$sink".start(schemaName varchar, tableName varchar)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  sink regclass := format('%I.%I', schemaName, tableName)::regclass;
  sink_column record;
BEGIN
  PERFORM "$justone$kafka$connect$sink".prepare_state(schemaName, tableName);
  IF to_regclass(format('pg_temp.%I', tableName)) IS NOT NULL THEN
    RETURN;
  END IF;
  EXECUTE format('CREATE TEMPORARY TABLE %2$I (LIKE %1$I.%2$I INCLUDING DEFAULTS)', schemaName, tableName);
  FOR sink_column IN
    SELECT attname, attidentity FROM pg_attribute WHERE attrelid = sink AND attnum > 0 AND attnotnull
  LOOP
    -- The sink table fills its generated columns and checks its constraints when the rows move.
    EXECUTE format('ALTER TABLE pg_temp.%I ALTER %I DROP NOT NULL', tableName, sink_column.attname);
    IF sink_column.attidentity <> '' THEN
      EXECUTE format('ALTER TABLE pg_temp.%I ALTER %I SET DEFAULT nextval(%L)', tableName, sink_column.attname,
        pg_get_serial_sequence(format('%I.%I', schemaName, tableName), sink_column.attname));
    END IF;
  END LOOP;
END $$;

-- The next offset to read in each partition.
CREATE OR REPLACE FUNCTION "$justone$kafka$connect$sink".state(schemaName varchar, tableName varchar, stateName varchar)
RETURNS TABLE (kafkaTopic varchar, kafkaPartition integer, kafkaOffset bigint) LANGUAGE plpgsql AS $$
DECLARE
  state regclass := "$justone$kafka$connect$sink".find_state(schemaName, tableName, stateName);
BEGIN
  IF state IS NOT NULL THEN
    RETURN QUERY EXECUTE format('SELECT kafka_topic, kafka_partition, kafka_offset FROM %s ORDER BY 1, 2', state);
  END IF;
END $$;

CREATE OR REPLACE FUNCTION "$justone$kafka$connect$sink".state(schemaName varchar, tableName varchar)
RETURNS TABLE (kafkaTopic varchar, kafkaPartition integer, kafkaOffset bigint)
LANGUAGE sql AS 'SELECT * FROM "$justone$kafka$connect$sink".state($1, $2, NULL)';

-- Moves the temporary table's rows into the sink table, and stores the offsets of these partitions.
CREATE OR REPLACE FUNCTION "$justone$kafka$connect$sink".flush(
  schemaName varchar, tableName varchar, kafkaTopics varchar[], kafkaPartitions integer[], kafkaOffsets bigint[])
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  state regclass := "$justone$kafka$connect$sink".find_state(schemaName, tableName);
  column_list text;
BEGIN
  IF state IS NULL OR to_regclass(format('pg_temp.%I', tableName)) IS NULL THEN
    RAISE EXCEPTION 'there is nothing to flush into %.%', schemaName, tableName
      USING HINT = 'Call start() first, in the same session.';
  END IF;
  IF cardinality(kafkaTopics) <> cardinality(kafkaPartitions) OR cardinality(kafkaTopics) <> cardinality(kafkaOffsets) THEN
    RAISE EXCEPTION 'the topics, partitions and offsets differ in number';
  END IF;

  -- Through JSON, since attgenerated is missing before PostgreSQL 12.
  SELECT string_agg(quote_ident(attname), ', ' ORDER BY attnum) INTO column_list FROM pg_attribute a
  WHERE attrelid = format('%I.%I', schemaName, tableName)::regclass AND attnum > 0 AND NOT attisdropped
    AND coalesce(to_jsonb(a) ->> 'attgenerated', '') = '';
  EXECUTE format('INSERT INTO %1$I.%2$I (%3$s) OVERRIDING SYSTEM VALUE SELECT %3$s FROM pg_temp.%2$I',
    schemaName, tableName, column_list);
  EXECUTE format('TRUNCATE pg_temp.%I', tableName);
  EXECUTE format(
    'INSERT INTO %s (kafka_topic, kafka_partition, kafka_offset) SELECT * FROM unnest($1, $2, $3)
     ON CONFLICT (kafka_topic, kafka_partition) DO UPDATE SET kafka_offset = excluded.kafka_offset', state)
  USING kafkaTopics, kafkaPartitions, kafkaOffsets;
END $$;

-- Discards a sink table's state. An empty table stays to tell the sink that this was meant, and no failover.
CREATE OR REPLACE FUNCTION "$justone$kafka$connect$sink".drop(schemaName varchar, tableName varchar, stateName varchar)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  state regclass := "$justone$kafka$connect$sink".find_state(schemaName, tableName, stateName);
  marker text := format('"$justone$kafka$connect$sink".%I',
    'dropped~' || md5("$justone$kafka$connect$sink".state_name(schemaName, tableName, stateName)));
BEGIN
  IF state IS NULL THEN
    RETURN;
  END IF;
  EXECUTE format('DROP TABLE IF EXISTS %s', state);
  BEGIN
    IF to_regclass(marker) IS NULL THEN
      EXECUTE format('CREATE TABLE %s ()', marker);
    END IF;
    EXECUTE format('COMMENT ON TABLE %s IS %L', marker,
      format('Penstock dropped the state table with OID %s, of %I.%I', state::oid, schemaName, tableName));
  EXCEPTION WHEN insufficient_privilege THEN
    RAISE WARNING 'the drop could not be recorded in %', marker
      USING HINT = 'Start the sink before PostgreSQL next restarts, or it will report an offset gap.';
  END;
END $$;

CREATE OR REPLACE FUNCTION "$justone$kafka$connect$sink".drop(schemaName varchar, tableName varchar)
RETURNS void LANGUAGE sql AS 'SELECT "$justone$kafka$connect$sink".drop($1, $2, NULL)';

-- An administrator's install upgrades the state tables that their sinks' roles may not alter.
DO $$
BEGIN
  PERFORM "$justone$kafka$connect$sink".upgrade_state(c.oid)
  FROM pg_class c JOIN pg_attribute ON attrelid = c.oid AND attname = 'kafka_topic_id'
  WHERE relnamespace = '"$justone$kafka$connect$sink"'::regnamespace AND relkind = 'r';
END $$;

-- The functions are for the roles that may use the schema, and for nobody else.
DO $$
DECLARE
  user_role regrole;
BEGIN
  REVOKE ALL ON ALL FUNCTIONS IN SCHEMA "$justone$kafka$connect$sink" FROM PUBLIC;
  FOR user_role IN
    SELECT DISTINCT grantee FROM pg_namespace, aclexplode(nspacl)
    WHERE nspname = '$justone$kafka$connect$sink' AND privilege_type = 'USAGE' AND grantee <> 0
  LOOP
    EXECUTE format('GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA "$justone$kafka$connect$sink" TO %s', user_role);
  END LOOP;
END $$;

COMMIT;
