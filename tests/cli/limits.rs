//! Each limit just inside and just past it, and inputs shaped to cost quadratic time, all under a cap on memory.

use std::io::{Read, repeat};

use crate::sandbox::{Run, Sandbox};
use crate::support::atbak::{Form, HISTORY, Row, json_history, object, sqlite_history};
use crate::support::ebakup::Storage;
use crate::support::kiss::{archive, slot};
use crate::support::qdos::{Database, Value, stock_item};
use crate::support::{gzip, noise};

const MIB: usize = 1 << 20;

fn capped(sandbox: &Sandbox, line: &str) -> Run {
    sandbox.sh(&format!("ulimit -d 131072; {line}"))
}

#[test]
fn a_wrapper_may_expand_to_1_gib_or_by_the_factor() {
    let sandbox = Sandbox::new();
    let mut first = archive(&[("f", "x")]);
    first.resize(MIB, 0);
    let inside = [gzip(&first[..]), gzip(repeat(0).take(MIB as u64)).repeat(1023)].concat();
    sandbox.write("past", [&inside[..], &gzip(&[0][..])].concat()).write("inside", inside);
    capped(&sandbox, "fmtx list inside --max-expansion 1").exits(0);
    capped(&sandbox, "fmtx list past --max-expansion 1").exits(3).says("--max-expansion");
    capped(&sandbox, "fmtx list past").exits(0);
}

#[test]
fn overlapping_slots_may_add_up_to_1_gib_or_by_the_factor() {
    let sandbox = Sandbox::new();
    for (extra, code) in [(0, 0), (1, 3)] {
        let mut bytes = [slot(0, 10_270), slot(10_752, 2049), slot(MIB / 64, extra)].concat();
        bytes.extend(slot(MIB / 64, MIB).repeat(1024));
        bytes.resize(10_752, 0);
        bytes.extend(b"f\n".repeat(1025));
        bytes.resize(MIB + MIB / 64, 0);
        capped(sandbox.write("a", bytes), "fmtx verify a --max-expansion 1000")
            .exits(code)
            .says(["overlap", "--max-expansion"][extra]);
    }
    capped(&sandbox, "fmtx verify a").exits(0);
}

#[test]
fn three_wrappers() {
    let sandbox = Sandbox::new();
    capped(&sandbox, "gzip < fixtures/sample.kiss | gzip | gzip | tee thrice | fmtx list -").exits(0);
    capped(&sandbox, "gzip < thrice | fmtx list -").exits(3).says("limit of 3");
}

#[test]
fn a_path_of_1024_components_or_64_kib() {
    let sandbox = Sandbox::new();
    let [deep, deeper] = [1024, 1025].map(|components| vec!["d"; components].join("/"));
    sandbox.write("a", archive(&[(deep, "1"), (deeper, "2"), ("n".repeat(65_536), "3"), ("n".repeat(65_537), "4")]));
    for line in [
        "fmtx cat a '*'",
        "fmtx export a | tar xOf -",
        "fmtx extract a -C out; (code=$?; find out -type f -exec cat {} + | grep -o . | sort | tr -d '\\n'; exit $code)",
    ] {
        assert_eq!(capped(&sandbox, line).exits(1).prints("13").stderr.matches("past the limit of 1,024").count(), 2);
    }
}

#[test]
fn an_ebakup_block_of_16_mib() {
    let sandbox = Sandbox::new();
    for (size, code) in [(16 * MIB, 0), (16 * MIB + 1, 3)] {
        let mut storage = Storage::new(sandbox.path("s"));
        storage.block_size = size;
        storage.file(0, "f", "x").finish();
        assert_eq!(capped(&sandbox, "fmtx cat --no-mmap s").exits(code).stderr.contains("limit of 16 MiB"), code == 3);
    }
}

#[test]
fn a_database_of_16_mib_to_search() {
    let (sandbox, mut database) = (Sandbox::new(), Database::new(&["item$", "qty", "supplier$", "price"], 1));
    (0..50).for_each(|number| database.insert(stock_item(number)));
    capped(sandbox.write("a", &database.bytes), "truncate -s 16M a; fmtx cat --no-mmap a | wc -l")
        .exits(1)
        .prints("51\n");
    capped(&sandbox, "truncate -s +1 a; fmtx cat a").exits(3).says("limit of 16 MiB");
    database.close();
    capped(sandbox.write("a", &database.bytes), "truncate -s 1G a; fmtx cat --no-mmap a | wc -l")
        .exits(0)
        .prints("51\n");
}

#[test]
fn a_repaired_database_of_10911_records() {
    let (sandbox, mut database) = (Sandbox::new(), Database::new(&["n"], 1));
    (1..=10_911).for_each(|number| database.insert(vec![Value::Number(number.into())]));
    capped(sandbox.write("a", &database.bytes), "fmtx repair a -o b; fmtx cat b | tail -n 1")
        .exits(0)
        .prints("10911\n");
    database.insert(vec![Value::Number(10_912.0)]);
    capped(sandbox.write("a", &database.bytes), "fmtx repair a -o c").exits(3).says("limit of 10,911");
    assert!(!sandbox.path("c").exists());
}

#[test]
fn a_key_file_of_1_mib_and_ten_million_iterations() {
    let sandbox = Sandbox::new();
    sandbox.write("a", object("f", b"x", Form::ENCRYPTED)).change("key", |bytes| bytes.resize(MIB, b'\n'));
    capped(&sandbox, "fmtx cat a --key-file key").exits(0);
    capped(&sandbox, "echo >> key; fmtx cat a --key-file key").exits(3).says("limit of 1 MiB");
    for (iterations, code, words) in [(10_000_000_u32, 4, "--password-file"), (10_000_001, 3, "limit of 10,000,000")] {
        sandbox
            .write("key", format!("W={},S=00,H=00,I={},C=00", hex::encode(iterations.to_le_bytes()), "0".repeat(32)));
        capped(&sandbox, "fmtx cat a --key-file key").exits(code).says(words);
    }
}

#[test]
fn a_hundred_thousand_entries_with_one_name() {
    let sandbox = Sandbox::new();
    capped(
        sandbox.write("a", archive(&vec![("same", ""); 100_000])),
        "fmtx extract --dry-run a 2> /dev/null | tail -n 1",
    )
    .exits(0)
    .prints("same~100000\n");
}

#[test]
fn a_chain_of_a_hundred_thousand_folders() {
    let sandbox = Sandbox::new();
    let mut storage = Storage::new(sandbox.path("s"));
    (8..100_008).rev().for_each(|id| _ = storage.folder(id, if id == 8 { 0 } else { id - 1 }, "d"));
    storage.file(0, "f", "x").finish();
    capped(
        &sandbox,
        "fmtx list s 2> /dev/null | wc -l; fmtx extract s -C out 2> /dev/null; (code=$?; cat out/f; exit $code)",
    )
    .exits(1)
    .prints("1025\nx");
}

#[test]
fn json_nested_very_deep() {
    let sandbox = Sandbox::new();
    let deep = format!("{}{}", "[".repeat(400_000), "]".repeat(400_000));
    Row::stored(&sandbox.path("s"), 0, "/f", b"x", Form::ENCRYPTED);
    sandbox.write(format!("s/{HISTORY}"), format!(r#"{{"backups": {{"a": {{"b": {{"all": {deep}}}}}}}}}"#));
    capped(&sandbox, "fmtx cat s --key-file key").exits(1).says("bad JSON").prints("x");
    sandbox.write("key", format!(r#"{{"storage-definitions": {{"a": {{"other": {deep}}}}}}}"#));
    capped(&sandbox, "fmtx cat s --key-file key").exits(4);
}

#[test]
fn a_history_cannot_make_fmtx_compute() {
    let endless = "WITH RECURSIVE c(id, path) AS (SELECT 1, 'x' UNION ALL SELECT id, path FROM c) SELECT * FROM c";
    let many = "WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c WHERE n < 20000) SELECT 1, 1 FROM c";
    let multiplied = ["path_values (id, path)", "digest_values (id, digest)"].map(|table| {
        let name = table.split(' ').next().unwrap();
        format!("DROP TABLE {name}; CREATE TABLE {table}; INSERT INTO {name} {many};")
    });
    for (change, code, words) in [
        (format!("DROP TABLE path_values; CREATE VIEW path_values AS {endless}"), 1, "no ordinary table path_values"),
        (
            "DROP TABLE path_values; CREATE TABLE path_values (id, path AS (hex(zeroblob(1e9))))".into(),
            1,
            "no ordinary table path_values",
        ),
        (multiplied.concat() + "UPDATE path_values SET path = '/f'", 1, "far more work"),
        (format!("CREATE TRIGGER t BEFORE UPDATE ON path_values BEGIN SELECT count(*) FROM ({endless}); END"), 0, ""),
    ] {
        let sandbox = Sandbox::new();
        let row = Row::stored(&sandbox.path("s"), 0, "/f", b"x", Form::default());
        sqlite_history(&sandbox.path("s").join(HISTORY), &[&[row]]).execute_batch(&change).unwrap();
        let run = capped(&sandbox, "fmtx cat s").exits(code).prints("x");
        if code == 0 {
            run.says_nothing()
        } else {
            run.says(words)
        };
    }
}

#[test]
fn memory_does_not_grow_with_a_file() {
    let sandbox = Sandbox::new();
    capped(&sandbox, "truncate -s 300M big; fmtx create - big | fmtx export --no-mmap - | tar xOf - | cmp - big")
        .exits(0);
}

#[test]
#[ignore = "slow"]
fn a_file_that_parses_everywhere_ends_in_a_named_limit() {
    let sandbox = Sandbox::new();
    let fields = |count: usize| (0..count).map(|number| format!("f{number}$")).collect::<Vec<_>>().join(",");
    let never_closed = |record: &[u8], length: usize| {
        [Database::new(&["a"], 1).bytes, record.repeat((length - 20) / record.len())].concat()
    };
    sandbox.write("a", never_closed(b"\x02ab", 4_000_000));
    capped(&sandbox, &format!("fmtx cat a --fields '{}'", fields(255)))
        .exits(3)
        .says("past the limit of 200000000 cells");
    sandbox.write("a", never_closed(b"\x01a\0\0", 16 * MIB));
    capped(&sandbox, "fmtx cat --no-mmap a --fields 'a$'").exits(3).says("limit of 400,000 records");
    sandbox.write("a", never_closed(b"\x01a\0\0", 1_600_020));
    capped(&sandbox, "fmtx cat a --fields 'a$' | wc -l").exits(1).prints("400001\n");
}

#[test]
fn threads_never_abort_what_one_thread_can_read() {
    let sandbox = Sandbox::new();
    let mut storage = Storage::new(sandbox.path("s"));
    for number in 0..600 {
        storage.file(0, format!("f{number}"), noise(number, if number % 20 == 0 { 3 * MIB } else { 999 }));
    }
    storage.finish();
    for limit in ["-v 150000", "-v 60000", "-d 30000"] {
        sandbox
            .ok(&format!("rm -rf out; ulimit {limit}; fmtx extract s -C out -j 64 && fmtx verify s"))
            .shows("600 intact");
    }
}

#[test]
fn running_out_of_memory_is_one_message_and_exit_3() {
    let sandbox = Sandbox::new();
    sandbox.write("a", archive(&Vec::from_iter((0..200_000).map(|number| (format!("d{number}/f"), "")))));
    let run = sandbox.sh("ulimit -d 20000; timeout 60 fmtx extract a -C out").exits(3).says("error: out of memory");
    assert_eq!(run.stderr.lines().count(), 2, "{}", run.stderr);
}

#[test]
#[ignore = "slow"]
fn a_history_object_larger_than_memory_is_never_on_disk_in_the_clear() {
    for is_json in [true, false] {
        let sandbox = Sandbox::new();
        let row = Row::stored(&sandbox.path("s"), 0, "/telltale", b"x", Form::ENCRYPTED);
        let history = if is_json {
            [json_history(&[&[row]]), vec![b' '; 40 * MIB]].concat()
        } else {
            let filler = "CREATE TABLE filler AS SELECT zeroblob(40 << 20)";
            sqlite_history(&sandbox.path("history"), &[&[row]]).execute_batch(filler).unwrap();
            sandbox.read("history")
        };
        sandbox.write("s/zz-20240101-000000.atbuinf", object("demo.atbuinf", &history, Form::ENCRYPTED));
        sandbox
            .ok("mkdir tmp; ulimit -d 32000; TMPDIR=tmp fmtx cat s --key-file key; ls tmp")
            .prints("x")
            .says_nothing();
        if sandbox.has("strace", "strace -qq -o /dev/null true") {
            sandbox.ok("strace -qqf -s 300000 -e write -o log fmtx cat s --key-file key && test $(wc -l < log) -gt 99");
            sandbox.sh("grep -c telltale log").prints("0\n");
        }
    }
}
