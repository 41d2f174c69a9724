// The JSON Schemas, judged by Ajv and held to the keys that flowloop itself knows.

import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { Ajv } from "ajv";
import { parse, stringify } from "smol-toml";
import { Lab } from "./lab.js";

/** @typedef {{ properties?: Record<string, Schema>, additionalProperties?: Schema | false, items?: Schema, anyOf?: Schema[] }} Schema */

const lab = new Lab();
after(() => lab.close());

/**
 * Every table in a file whose keys are fixed, with those keys.
 * @param {unknown} value @param {Schema} schema @param {string} path
 * @returns {[string, Record<string, unknown>, string[]][]}
 */
function tables(value, schema, path) {
  if (schema.anyOf) return schema.anyOf.flatMap((option) => tables(value, option, path));
  if (Array.isArray(value)) return value.flatMap((item) => tables(item, schema.items ?? {}, path));
  if (typeof value !== "object" || value === null) return [];
  const inner = Object.entries(value).flatMap(([key, item]) =>
    schema.properties
      ? tables(item, schema.properties[key] ?? {}, `${path}.${key}`)
      : tables(item, schema.additionalProperties || {}, `${path}.*`),
  );
  const table = /** @type {Record<string, unknown>} */ (value);
  return schema.properties
    ? [[`${path} ${table.kind ?? table.profile ?? ""}`, table, Object.keys(schema.properties)], ...inner]
    : inner;
}

for (const kind of ["rig", "plan"]) {
  test(`every example ${kind} is valid, and every key that flowloop knows is in the schema`, () => {
    const schema = JSON.parse(lab.run("schema", kind));
    const validate = new Ajv({ allowUnionTypes: true }).compile(schema);
    const seen = new Set();
    for (const name of readdirSync(join(lab.folder, `${kind}s`)).filter((name) => !name.startsWith("odd"))) {
      const file = parse(lab.read(`${kind}s/${name}`));
      assert.ok(validate(file), `${name}: ${JSON.stringify(validate.errors)}`);
      for (const [path, table, keys] of tables(file, schema, kind)) {
        if (seen.has(path)) continue;
        seen.add(path);
        // Told of a key that is like no other, flowloop lists those that it would take there.
        table.zzzzzzzzzzzz = 1;
        assert.ok(!validate(file), path);
        lab.write(`${kind}s/odd.toml`, stringify(file));
        delete table.zzzzzzzzzzzz;
        const check = kind === "rig" ? ["plans/demo.toml", "--rig", "rigs/odd.toml"] : ["plans/odd.toml"];
        assert.throws(
          () => lab.run("check", ...check, "--json"),
          (/** @type {{ stdout: string }} */ { stdout }) => {
            /** @type {{ message: string, help: string }[]} */
            const problems = JSON.parse(stdout).problems;
            const known = problems
              .find(({ message }) => message.includes("zzzz"))
              ?.help.replace("choose from ", "")
              .split(", ");
            assert.deepEqual(
              known?.filter((key) => !keys.includes(key)),
              [],
              path,
            );
            return true;
          },
        );
      }
    }
    assert.ok(seen.size >= 10);
  });
}
