use crate::sandbox::Sandbox;
use crate::support::qdos::{Database, Value, stock, stock_item, text};

const FIELDS: &str = "--fields 'item$,qty,supplier$,price'";

fn awkward() -> Sandbox {
    let mut database = Database::new(&["a\"b$", "n"], 1);
    database.insert(vec![Value::Text(b"=1+1, \"Caf\x83\" `5\r".into()), Value::Number(-2.5)]);
    database.insert(vec![text("007"), Value::Number(1e20)]);
    database.close();
    let sandbox = Sandbox::new();
    sandbox.write("t_dbf", database.bytes);
    sandbox
}

/// The table of a closed copy, as `cat` prints it.
fn rows(sandbox: &Sandbox, database: &Database) -> Vec<String> {
    let mut closed = Database::new(&database.fields, 1);
    database.live.iter().for_each(|record| closed.insert(record.values.clone()));
    closed.close();
    sandbox.write("closed_dbf", closed.bytes).ok("fmtx cat closed_dbf").text().lines().map(String::from).collect()
}

#[test]
fn every_table_form_keeps_text_and_numbers_apart() {
    let sandbox = awkward();
    sandbox
        .ok("fmtx cat t_dbf")
        .prints("\"a\"\"b$\",n\n\"'=1+1, \"\"Café\"\" £5\r\",-2.5\n007,1e20\n")
        .says("1 cell")
        .says("--raw-text");
    sandbox.ok("fmtx cat t_dbf --table tsv --raw-text").shows("\n\"=1+1, \"\"Café\"\" £5\r\"\t-2.5\n").says_nothing();
    sandbox
        .ok("fmtx cat t_dbf --table jsonl")
        .prints("{\"a\\\"b$\":\"=1+1, \\\"Café\\\" £5\\r\",\"n\":-2.5}\n{\"a\\\"b$\":\"007\",\"n\":1e20}\n");
    assert_eq!(
        sandbox.ok("fmtx cat t_dbf --table exp").stdout,
        b"\"a\"\"b$\",\"n\"\n\"=1+1, \"\"Caf\x83\"\" `5\r\",-2.5\n\"007\",1.E+20\n\x1a"
    );
    sandbox.ok("fmtx extract t_dbf --table sqlite");
    let table = rusqlite::Connection::open(sandbox.path("t.sqlite")).unwrap();
    let row: (String, f64) =
        table.query_row(r#"SELECT "a""b$", n FROM t WHERE n > 0"#, [], |row| row.try_into()).unwrap();
    assert_eq!(row, ("007".into(), 1e20));
}

#[test]
fn the_entry_is_named_after_the_input() {
    let sandbox = awkward();
    sandbox
        .ok("gzip < t_dbf > OLD.DBF.gz; fmtx list OLD.DBF.gz; fmtx list - --table exp < t_dbf; fmtx list <(cat t_dbf)")
        .prints("OLD.csv\ntable.exp\ntable.csv\n");
    sandbox.ok("fmtx list --json t_dbf").prints("{\"path\":\"t.csv\",\"type\":\"file\",\"size\":48,\"records\":2}\n");
}

#[test]
fn rows_come_in_index_order_and_deleted_ones_on_request() {
    let (sandbox, mut database) = (Sandbox::new(), stock(3));
    database.delete(1);
    database.live.reverse();
    database.close();
    let emulated = [&b"]!QDOS File Header\0\x0f"[..], &[0; 10], &database.bytes].concat();
    sandbox
        .write("a", emulated)
        .ok("fmtx cat a | cut -d, -f1")
        .prints("item$\nSerial lead 2\nMicrodrive cartridge 0\n")
        .says_nothing();
    sandbox.ok("fmtx cat a --all-records | cut -d, -f1-3").prints(
        "_status,_offset,item$\nlive,147,Serial lead 2\nlive,50,Microdrive cartridge 0\ndeleted,110,Ribbon 1\n",
    );
    sandbox.ok("fmtx cat a --status deleted | tail -n +2").prints("Ribbon 1,37,Quay & Co,80.14\n");
}

#[test]
fn losing_any_one_part_of_a_closed_file_loses_no_record() {
    let (sandbox, mut database) = (Sandbox::new(), stock(40));
    database.delete(7);
    database.close();
    let (expected, [index, free, structure]) = (rows(&sandbox, &database), database.tables.clone());
    for (lost, options, words) in [
        (index.clone(), "", "the index is damaged"),
        (index.start + 30..index.start + 90, "", "the index is damaged"),
        (free, "", "free-space table"),
        (structure.start..structure.start + 40, "", "1 field name lost"),
        (10..14, "", "the header is damaged"),
        (0..20, "--format qdos", "the header is destroyed"),
    ] {
        let run = sandbox
            .write("a", &database.bytes)
            .change("a", |bytes| bytes[lost].fill(0))
            .sh(&format!("fmtx cat a {options}"))
            .exits(1)
            .says(words);
        let mut found: Vec<_> = run.text().lines().skip(1).map(String::from).collect();
        // Only without the header can the deleted record not be told from the others.
        found.retain(|row| options.is_empty() || !row.starts_with("Microdrive cartridge 7,"));
        assert!(found.len() == 39 && expected[1..].iter().all(|row| found.contains(row)), "{words}");
    }
}

#[test]
fn a_dead_sector_costs_only_the_records_in_it() {
    let (sandbox, database) = (Sandbox::new(), stock(60));
    let touches = |record: &&crate::support::qdos::Record| record.span.start < 1024 && record.span.end > 512;
    let lost = database.live.iter().filter(touches).count();
    sandbox.write("a", &database.bytes).change("a", |bytes| bytes[512..1024].fill(0));
    let run = sandbox.sh("fmtx cat a").exits(1).says("cannot be read whole");
    let expected = rows(&sandbox, &database);
    assert_eq!(run.text().lines().filter(|row| expected.iter().any(|right| right == row)).count(), 61 - lost);
    assert!(run.text().lines().count() == 61 - lost || run.stderr.contains("may be garbled"));
    sandbox.sh("fmtx inspect a").exits(1).shows("#!!!!!!!!!!#");
}

#[test]
fn a_cut_file_is_read_with_inferred_given_or_borrowed_fields() {
    let (sandbox, database) = (Sandbox::new(), stock(30));
    let whole = rows(&sandbox, &database)[..26].join("\n") + "\n";
    sandbox.write("a", &database.bytes[..database.live[25].span.start + 20]);
    sandbox.sh(&format!("fmtx cat a {FIELDS}")).exits(1).prints(&whole).says("truncated");
    sandbox.sh("fmtx cat a --fields-from closed_dbf").exits(1).prints(&whole);
    sandbox
        .sh("fmtx cat a --all-records")
        .exits(1)
        .shows("field1,field2,field3$,field4$\n")
        .shows("\npartial,")
        .says("2 numbers and 2 texts");
}

#[test]
fn an_ambiguous_table_of_numbers_is_called_so() {
    for (last, is_ambiguous) in [(0.0, true), (7.0, false)] {
        let mut database = Database::new(&["a", "b"], 1);
        (1..30).for_each(|number| database.insert(vec![Value::Number(number.into()), Value::Number(last)]));
        let run = Sandbox::new().write("a", &database.bytes).sh("fmtx cat a").exits(1).shows(&format!("\n29,{last}\n"));
        assert_eq!(run.stderr.contains("ambiguous: 1 number and 8 texts"), is_ambiguous);
    }
}

#[test]
fn a_two_byte_hole_shifts_no_record() {
    let (sandbox, mut database) = (Sandbox::new(), Database::new(&["kind$", "name$", "phone$", "fax$", "note$"], 1));
    let row = |number: usize, name: &str| {
        vec![text("Inn"), text(name), text(&format!("01632 960{number:03}")), text(""), text("")]
    };
    (0..20).for_each(|number| database.insert(row(number, "The Old Bell")));
    database.close();
    database.delete(2);
    database.insert(row(99, "The Anchor"));
    (20..29).for_each(|number| database.insert(row(number, "The Wheatsheaf")));
    database.live.sort_by_key(|record| record.span.start);
    let expected = rows(&sandbox, &database).join("\n") + "\n";
    sandbox
        .write("a", &database.bytes)
        .sh("fmtx cat a --fields-from closed_dbf")
        .exits(1)
        .prints(&expected)
        .says("not closed");
}

#[test]
fn repair_writes_a_healthy_file_and_says_how_to_sort_it() {
    let (sandbox, mut database) = (Sandbox::new(), stock(20));
    database.sort_key = Some(3);
    database.close();
    database.delete(0);
    database.insert(stock_item(98));
    let table = sandbox.write("a", &database.bytes).sh("fmtx cat a").exits(1).text();
    sandbox.sh("fmtx repair a -o fixed").exits(1).says("order price;d");
    sandbox.ok("fmtx verify -q fixed && fmtx cat fixed").prints(&table).says_nothing();
    sandbox.sh("fmtx repair a -o fixed").exits(3).says("--overwrite");
    sandbox.sh("ln a b; fmtx repair a -o b --overwrite").exits(2).says("the input itself");
    sandbox.sh("fmtx repair fixtures/sample.kiss -o c").exits(2).says("QL databases");
    assert_eq!(sandbox.read("a"), database.bytes);
}

#[test]
fn a_database_that_an_earlier_release_repaired_still_opens() {
    let sandbox = Sandbox::new();
    let mut rows: Vec<_> =
        sandbox.ok("fmtx cat fixtures/stored/v1_dbf").says_nothing().text().lines().map(String::from).collect();
    assert_eq!(
        (rows.len(), rows.remove(0), rows.pop().unwrap()),
        (28, "field1,field2,field3$,field4$".into(), "73,47.46,Ribbon 29,Eastway".into())
    );
    sandbox.ok("fmtx repair fixtures/stored/v1_dbf -o - | cmp - fixtures/stored/v1_dbf");
}

#[test]
fn fields_that_fit_the_records_far_worse_are_refused() {
    let sandbox = Sandbox::new();
    for input in ["fixtures/crashed_dbf", "fixtures/sample_dbf"] {
        for list in ["item,qty,supplier,price", "item$,qty,supplier$", "item$,qty$,supplier$,price$"] {
            let run = sandbox.sh(&format!("fmtx repair {input} --fields '{list}' -o out")).exits(2);
            run.says("but the records show 2 numbers and 2 texts");
            assert!(!sandbox.path("out").exists());
        }
        sandbox.sh(&format!("fmtx cat {input} --fields '\"a$\"; b; \"c$\"; d'")).shows("a$,b,c$,d");
    }
}
