//! Parquet, checked against DuckDB.

use crate::support::Scratch;

#[cfg(not(feature = "parquet"))]
#[test]
fn a_build_without_parquet_says_so() {
    crate::support::skip("the other Parquet tests need the feature `parquet`; give --all-features");
    let scratch = Scratch::with_workload();
    scratch.write("in.parquet", "PAR1");
    for command in ["convert t.pgt t.parquet", "info in.parquet"] {
        assert!(scratch.fails(1, command).contains("built without Parquet"));
    }
    assert!(!scratch.path("t.parquet").exists());
}

#[cfg(feature = "parquet")]
mod with_polars {
    use super::Scratch;
    use crate::recording::*;
    use crate::support::{repository, skip};
    use pagetrail::formats::Header;

    /// The rows of each query, as Python prints them; `None`, said aloud, without DuckDB.
    fn duckdb(scratch: &Scratch, queries: &[&str]) -> Option<Vec<String>> {
        let python = |program: &str| {
            let mut python = std::process::Command::new("python3");
            python
                .current_dir(scratch.path(""))
                .args(["-c", program])
                .args(queries)
                .output()
        };
        if !python("import duckdb").is_ok_and(|output| output.status.success()) {
            skip("Python's duckdb is not installed");
            return None;
        }
        let program =
            "import duckdb, sys\nfor q in sys.argv[1:]: print(duckdb.execute(q).fetchall())";
        let output = python(program).unwrap();
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
        Some(
            String::from_utf8_lossy(&output.stdout)
                .lines()
                .map(str::to_owned)
                .collect(),
        )
    }

    #[test]
    fn workloads_have_a_table_that_joins_to_objects() {
        let scratch = crate::workloads::node();
        scratch.ok("convert node.pgt w.parquet --table workloads");
        scratch.ok("convert node.pgt o.parquet --table objects");
        let query = "SELECT any_value(cgroup), max(limit_bytes) // 1048576, count(*), max(pages) \
                     FROM 'w.parquet' w JOIN 'o.parquet' o USING (workload) \
                     WHERE w.name = 'secret-db' AND w.kind = 'container' AND o.kind = 'heap'";
        if let Some(rows) = duckdb(&scratch, &[query]) {
            assert_eq!(rows, ["[('/secret.slice/1', 96, 24, 512)]"]);
        }
    }

    #[test]
    fn references_read_back_the_same() {
        let scratch = Scratch::new();
        crate::convert::awkward_trace(&scratch);
        scratch.ok("convert t.pgt t.parquet");
        assert_eq!(scratch.ok("dump t.parquet"), scratch.ok("dump t.pgt"));

        let mut wide = epoch(0, vec![uses(0, 0..300_000)]);
        wide.objects.push(object(0, Default::default(), "wide"));
        scratch.write_epochs(
            "w.pgt",
            &Header {
                page_size: 65536,
                ..header()
            },
            vec![wide],
        );
        scratch.ok("convert w.pgt w.parquet");
        let (header, epochs) = scratch.read_epochs("w.pgt");
        scratch.ok("convert w.parquet back.pgt");
        let back = scratch.read_epochs("back.pgt");
        assert_eq!(back.0.page_size, header.page_size);
        assert!(
            back.1[0].activity == epochs[0].activity,
            "across row groups"
        );
    }

    #[test]
    fn duckdb_sees_what_the_verbs_print_for_a_fleet() {
        let scratch = Scratch::with_workload();
        let flags = "--policy lru --frames 200";
        scratch.ok(&format!("convert t.pgt fleet --dataset {flags}"));
        scratch.ok(&format!(
            "convert t.pgt fleet --dataset --host b/c {flags} --to 9"
        ));
        assert!(
            scratch
                .fails(1, "convert t.pgt fleet --dataset")
                .contains("add --force")
        );
        let misses = scratch.rows(&format!("replay t.pgt {flags}"))[0].count("misses");
        let query = |columns: &str, table: &str, rest: &str| {
            format!(
                "SELECT {columns} FROM 'fleet/{table}/*/*/*.parquet' WHERE host = 'secret-host' {rest}"
            )
        };
        let queries = [
            query(
                "count(*), count(DISTINCT (object, page)), count_if(zero_filled)",
                "references",
                "",
            ),
            query("name, pid, pages", "objects", "AND object = 3"),
            query(
                "count(*), sum(major_faults), sum(minor_faults)",
                "epochs",
                "",
            ),
            query("class, period", "classes", "AND object = 2"),
            query("policy, frames, misses", "replay", ""),
            query(
                "recording, epochs",
                "traces",
                "OR host = 'b/c' ORDER BY host",
            ),
        ];
        let Some(answers) = duckdb(&scratch, &queries.each_ref().map(String::as_str)) else {
            return;
        };
        let expected = [
            &format!("[({REFERENCES}, {PAGES}, 100)]"),
            "[('/srv/secret/secret.log', 102, 1200)]",
            "[(40, 80, None)]",
            "[('periodic', 8)]",
            &format!("[('lru', 200, {misses})]"),
            "[('r0000000000000abc', 10), ('r0000000000000abc', 40)]",
        ];
        assert_eq!(answers, expected);
    }

    #[test]
    fn the_manuals_queries_run_and_its_schema_is_complete() {
        let scratch = Scratch::with_workload();
        scratch.ok("convert t.pgt fleet --dataset");
        let manual = std::fs::read_to_string(repository("docs/reference/convert.md")).unwrap();
        let blocks = manual.split("```sql\n").skip(1);
        let mut queries: Vec<_> = blocks.map(|b| b.split("```").next().unwrap()).collect();
        assert!(queries.len() >= 3);
        queries.push("SELECT string_agg(DISTINCT name, ' ') FROM parquet_schema('fleet/**/*.parquet') WHERE type IS NOT NULL");
        let Some(mut answers) = duckdb(&scratch, &queries) else {
            return;
        };
        for column in answers
            .pop()
            .unwrap()
            .split('\'')
            .nth(1)
            .unwrap()
            .split(' ')
        {
            assert!(manual.contains(&format!("`{column}`")), "{column}");
        }
        assert!(answers.iter().all(|rows| rows != "[]"), "{answers:?}");
    }

    #[test]
    fn a_table_that_duckdb_wrote_is_a_trace() {
        let scratch = Scratch::new();
        let queries = [
            "COPY (SELECT range // 3 AS epoch, 'f' AS name, (range % 2)::INT AS page FROM range(6)) TO 'a.parquet'",
            "COPY (SELECT 5 AS lbn UNION ALL SELECT NULL) TO 'null.parquet'",
            "COPY (SELECT -5 AS page) TO 'negative.parquet'",
            "COPY (SELECT 1.5::DOUBLE AS page) TO 'fraction.parquet'",
        ];
        if duckdb(&scratch, &queries).is_none() {
            return;
        }
        let info = &scratch.rows("info a.parquet")[0];
        assert_eq!(
            ["epochs", "references", "pages"].map(|c| info.count(c)),
            [2, 4, 2]
        );
        assert!(
            scratch
                .fails(1, "info null.parquet")
                .contains("no column 'page'")
        );
        assert!(
            scratch
                .fails(1, "info null.parquet --column lbn")
                .contains("row 2: 'lbn' is null")
        );
        assert!(scratch.fails(1, "info negative.parquet").contains("'page'"));
        assert!(
            scratch
                .fails(1, "info fraction.parquet")
                .contains("fractions")
        );
        let bytes = std::fs::read(scratch.path("a.parquet")).unwrap();
        scratch.write("cut.parquet", &bytes[..bytes.len() / 2]);
        assert!(
            scratch
                .fails(1, "info cut.parquet")
                .contains("fetch it again")
        );
    }

    #[test]
    fn a_hosts_name_cannot_leave_the_data_set() {
        let scratch = Scratch::new();
        crate::convert::awkward_trace(&scratch);
        scratch.ok("convert t.pgt fleet --dataset --table objects");
        assert!(scratch.path("fleet/objects/host=..%2F..%2Fup").is_dir());
    }
}
