//! Each parser that works through a window or in chunks, with a document shifted across the edge byte by byte.

use std::collections::BTreeMap;
use std::io::Read;
use std::ops::RangeInclusive;

use crate::sandbox::Sandbox;
use crate::support::atbak::{Form, HISTORY, Row, json_history, object};
use crate::support::disk::Disk;
use crate::support::kiss::{Reading, archive, build};
use crate::support::noise;
use crate::support::qdos::{Database, Value, stock, stock_item, text};
use crate::support::sweep::sampled;
use crate::support::zip::Zip;

/// What most readers take at a time.
const CHUNK: usize = 256 << 10;
const SECTOR: usize = 512;

/// The offsets at which something of this `length` touches `edge`, or lies across it.
fn across(edge: usize, length: usize) -> RangeInclusive<usize> {
    edge - length - 1..=edge + 1
}

/// `line` reads the file `a`, mapped and not.
#[track_caller]
fn assert_gives(sandbox: &Sandbox, line: &str, input: &[u8], expected: &[u8], what: impl std::fmt::Debug) {
    let run = sandbox.write("a", input).sh(&format!("{line} && {line} --no-mmap"));
    assert!(run.code == 0 && run.stderr.is_empty(), "{what:?}: exit {}: {}", run.code, run.stderr);
    assert!(run.stdout == expected.repeat(2), "{what:?}");
}

#[test]
fn a_row_of_a_json_history_that_atbu_wrote() {
    let sandbox = Sandbox::new();
    sandbox.ok("cp -r --no-preserve=mode fixtures/atbak/release-0.0.9/store s");
    let list = "fmtx list --json --snapshot 1 s --key-file fixtures/atbak/release-0.0.9/exported.json";
    let unshifted = sandbox.ok(list).text();
    let history = String::from_utf8(sandbox.read(format!("s/{HISTORY}"))).unwrap();
    let history = history.lines().map(str::trim).collect::<String>();
    let (outline, rows) = history.split_at(history.find('[').unwrap() + 1);
    // The windows for the outline count from the start of the file, and those for the rows from the start of their list.
    for padding in sampled(13, across(CHUNK, outline.len() + rows.find("},{").unwrap())) {
        sandbox.write(format!("s/{HISTORY}"), [outline, &" ".repeat(padding), rows].concat());
        let run = sandbox.sh(list);
        assert!(run.stderr.is_empty() && run.text() == unshifted, "{padding}: {}", run.stderr);
    }
}

#[test]
fn a_history_in_an_object_that_may_be_too_large_for_memory() {
    let sandbox = Sandbox::new();
    let rows = [Row::stored(&sandbox.path("s"), 0, "/f", b"content", Form::ENCRYPTED)];
    for length in across(8 << 20, 2) {
        let history = json_history(&[&rows]);
        let padded = [vec![b' '; length - history.len()], history].concat();
        let form = Form { gzipped: true, ..Form::ENCRYPTED };
        sandbox.write("s/zz/zz-backup-info-20240101-000000.atbuinf", object(HISTORY, &padded, form));
        sandbox.ok("fmtx cat s --key-file key").says_nothing().prints("content");
    }
}

#[test]
fn the_members_of_each_wrapper() {
    type Pack = fn(&[u8]) -> Box<dyn Read + '_>;
    let packers: [(&str, Pack); 4] = [
        ("gzip", |bytes| Box::new(flate2::read::GzEncoder::new(bytes, flate2::Compression::fast()))),
        ("bzip2", |bytes| Box::new(bzip2::read::BzEncoder::new(bytes, bzip2::Compression::fast()))),
        ("xz", |bytes| Box::new(liblzma::read::XzEncoder::new(bytes, 0))),
        ("zstd", |bytes| Box::new(zstd::stream::read::Encoder::new(bytes, 1).unwrap())),
    ];
    let sandbox = Sandbox::new();
    let content = noise(1, 16);
    let whole = object("f", &content, Form::default());
    let (start, end) = whole.split_at(whole.len() - 12);
    for (name, pack) in packers {
        let [first, second, last] = [start, &end[..8], &end[8..]].map(|part| {
            let mut member = Vec::new();
            pack(part).read_to_end(&mut member).unwrap();
            member
        });
        for offset in sampled(7, across(CHUNK, second.len() + 8)) {
            let input = [&first[..], &vec![0; offset - first.len()], &second, &last].concat();
            assert_gives(&sandbox, "fmtx cat a", &input, &content, (name, offset));
        }
    }
}

#[test]
fn sniffing_a_wrapper_or_a_zip() {
    let sandbox = Sandbox::new();
    let whole = archive(&[("f", noise(1, 600))]);
    let mut zip = Zip::default();
    // Sniffing takes a sector of a file, and eight of a zip's member.
    for edge in [SECTOR, 8 * SECTOR] {
        for length in sampled(5, across(edge, 100)) {
            // A name in gzip's header, which does not compress, shifts what follows.
            let name: Vec<u8> = noise(2, length).into_iter().map(|byte| byte.max(1)).collect();
            let mut named = Vec::new();
            flate2::GzBuilder::new()
                .filename(name)
                .read(&whole[..], Default::default())
                .read_to_end(&mut named)
                .unwrap();
            sandbox.write(format!("d/{length}"), &named);
            zip.deflated(length.to_string(), &named);
        }
    }
    let run = sandbox.write("d/zip", zip.bytes()).ok("fmtx cat -r d '*'").says_nothing();
    assert!(run.stdout == noise(1, 600).repeat(4 * sampled(5, across(SECTOR, 100)).count()));
}

#[test]
fn the_end_of_an_object_in_each_form() {
    for form in sampled(5, Form::all().filter(|form| !form.published)) {
        let sandbox = Sandbox::new();
        // Inflating takes 64 KiB at a time, of which gzip's own bytes are some 40.
        let sizes = across(64 << 10, 64).chain(across(CHUNK, 17)).chain(across(2 << 20, 0));
        let files: BTreeMap<_, _> = sizes.map(|size| (size.to_string(), noise(size as u64, size))).collect();
        let store = |(name, content): (&String, &Vec<u8>)| Row::stored(&sandbox.path("s"), 0, name, content, form);
        let rows: Vec<_> = files.iter().map(store).collect();
        sandbox.write(format!("s/{HISTORY}"), json_history(&[&rows]));
        for (target, options) in [("one", "-j 1"), ("four", "-j 4 --no-mmap")] {
            sandbox.ok(&format!("fmtx extract s --key-file key -C {target} {options}")).says_nothing();
            assert!(sandbox.files(target) == files, "{form:?} {options}");
        }
    }
}

#[test]
fn the_preamble_of_an_object_without_its_iv() {
    let sandbox = Sandbox::new();
    let form = Form { without_iv: true, ..Form::ENCRYPTED };
    // With the other fields, these paths end on either side of the first 512 bytes.
    let paths: Vec<_> = (130..210).map(|length| format!("{}/{}", "d".repeat(200), "f".repeat(length))).collect();
    for path in &paths {
        Row::stored(&sandbox.path("s"), 0, path, path.as_bytes(), form);
    }
    sandbox.ok("fmtx extract s --no-history --key-file key -C out");
    assert!(sandbox.files("out") == paths.into_iter().map(|path| (path.clone(), path.into())).collect());
}

#[test]
fn a_record_of_a_zip_directory() {
    const BUFFER: usize = 200 << 10;
    const RECORD: usize = 46;
    let sandbox = Sandbox::new();
    let content = noise(1, 100);
    for offset in sampled(7, across(BUFFER, RECORD + "a.kiss".len())) {
        let mut zip = Zip::default();
        for (letter, length) in [("w", 60_000), ("x", 60_000), ("y", 60_000), ("z", offset - 180_000)] {
            zip.stored(letter.repeat(length - RECORD), b"");
        }
        zip.deflated("a.kiss", &archive(&[("f", &content)]));
        assert_gives(&sandbox, "fmtx cat a", &zip.bytes(), &content, offset);
    }
}

#[test]
fn the_descriptor_of_a_member_in_a_zip_without_its_directory() {
    let sandbox = Sandbox::new();
    let overhead = object("000000", &[0; 100], Form::default()).len() - 100;
    let mut zip = Zip::default();
    let mut files = BTreeMap::new();
    // The search reaches 64 bytes at first, and then four times as far each time, up to a chunk.
    for edge in [320, 1344, 5440, 21_824, 87_360, 349_504, 349_504 + CHUNK] {
        for length in sampled(5, across(edge, 20)) {
            let name = format!("{length:06}");
            let content = noise(length as u64, length - overhead);
            zip.streamed(format!("{name}.atbak"), &object(&name, &content, Form::default()));
            files.insert(format!("{name}.atbak/{name}"), content);
        }
    }
    let bytes = zip.bytes();
    sandbox.write("a", &bytes[..bytes.len() - 30]).sh("fmtx extract -r a -C out").exits(1);
    assert!(sandbox.files("out") == files);
}

#[test]
fn the_end_of_a_zip_behind_other_bytes_and_before_its_comment() {
    let sandbox = Sandbox::new();
    let zip = Zip::default().stored("a", &archive(&[("f", "text")])).bytes();
    for length in across(1024, 22).chain([usize::from(u16::MAX)]) {
        let comment = [&(length as u16).to_le_bytes()[..], &vec![b'c'; length]].concat();
        let input = [b"#!/bin/sh\n", &zip[..zip.len() - 2], &comment].concat();
        assert_gives(&sandbox, "fmtx cat a f", &input, b"text", length);
    }
}

#[test]
fn the_headers_of_a_tar() {
    let sandbox = Sandbox::new();
    let content = noise(1, 600);
    let inner = archive(&[("f", &content)]);
    for sectors in across(CHUNK / SECTOR, 10) {
        let mut tar = tar::Builder::new(Vec::new());
        for (name, bytes) in [("filler".into(), noise(2, sectors * SECTOR)), ("long/".repeat(150) + "a", inner.clone())]
        {
            let mut header = tar::Header::new_gnu();
            header.set_size(bytes.len() as u64);
            tar.append_data(&mut header, name, &bytes[..]).unwrap();
        }
        assert_gives(&sandbox, "fmtx cat a", &tar.into_inner().unwrap(), &content, sectors);
    }
}

#[test]
fn the_map_of_a_sparse_member_of_a_tar() {
    let sandbox = Sandbox::new();
    let content = noise(1, 30_000);
    let whole = object("f", &content, Form::default());
    // One piece for each byte makes a map that is longer than a chunk. Zeros before its count shift it.
    let pieces: String = (0..whole.len()).map(|offset| format!("{offset:06}\n01\n")).collect();
    for zeros in 0..=10 {
        let mut stored = format!("{}{}\n{pieces}", "0".repeat(zeros), whole.len()).into_bytes();
        stored.resize(stored.len().next_multiple_of(SECTOR), 0);
        stored.extend(&whole);
        let mut tar = tar::Builder::new(Vec::new());
        tar.append_pax_extensions([("GNU.sparse.realsize", whole.len().to_string().as_bytes())]).unwrap();
        let mut header = tar::Header::new_ustar();
        header.set_size(stored.len() as u64);
        tar.append_data(&mut header, "f.atbak", &stored[..]).unwrap();
        assert_gives(&sandbox, "fmtx cat a", &tar.into_inner().unwrap(), &content, zeros);
    }
}

#[test]
fn the_end_of_piped_input() {
    let sandbox = Sandbox::new();
    let overhead = object("f", &[0; 1 << 20], Form::default()).len() - (1 << 20);
    // Past 1 MiB it goes to a temporary file, in which zeros are holes.
    for length in across(1 << 20, 2).chain(across((1 << 20) + CHUNK, 2)) {
        for noisy in [100, length - overhead] {
            let mut content = noise(1, noisy);
            content.resize(length - overhead, 0);
            sandbox.write("a", object("f", &content, Form::default()));
            let run = sandbox.ok("cat a | fmtx cat - && gzip -1 < a | fmtx cat -").says_nothing();
            assert!(run.stdout == content.repeat(2), "{length} {noisy}");
        }
    }
}

#[test]
fn the_crc_of_a_kiss_file_with_and_without_the_header() {
    let sandbox = Sandbox::new();
    // Checking counts its chunks from the file's start, and the search without a header from the archive's.
    for size in across(CHUNK, 8).chain(across(CHUNK - SECTOR, 8)) {
        let files = [("a".to_owned(), noise(1, size)), ("b".into(), noise(2, 100))];
        let mut bytes = archive(&files);
        assert_gives(&sandbox, "fmtx cat a a", &bytes, &files[0].1, size);
        bytes[..SECTOR].fill(0);
        sandbox.write("a", bytes).sh("rm -rf out; fmtx extract --format kiss a -C out").exits(1);
        assert!(sandbox.files("out") == files.into(), "{size}");
    }
}

#[test]
fn the_header_of_a_kiss_tape_before_its_padding() {
    const STEP: usize = 128 << 10;
    let sandbox = Sandbox::new();
    for sectors in across(STEP / SECTOR, 5) {
        let content = noise(1, sectors * SECTOR - 100);
        let (mut tape, _) = build(&[("f", &content)], Reading { tape: true, ..Reading::default() });
        tape.resize(3 * STEP, 0);
        assert_gives(&sandbox, "fmtx cat a", &tape, &content, sectors);
    }
}

/// Never closed, so its records have to be searched for. The first is `shift` bytes longer.
fn crashed(records: usize, shift: usize) -> Database {
    let mut database = Database::new(&["item$", "qty", "supplier$", "price"], 1);
    database.insert(vec![text(&"ab".repeat(64)[..=shift]), Value::Number(1.0), text("Eastway"), Value::Number(2.5)]);
    for number in 1..records {
        database.insert(stock_item(number));
    }
    database
}

#[test]
fn a_record_of_a_ql_database_that_is_searched() {
    const WINDOW: usize = 128 << 10;
    let sandbox = Sandbox::new();
    for shift in sampled(13, 0..64) {
        let mut database = crashed(3200, shift);
        assert!(database.bytes.len() > WINDOW + SECTOR);
        sandbox.write("crashed", &database.bytes);
        database.close();
        let expected = sandbox.write("closed", &database.bytes).ok("fmtx cat closed").stdout;
        let run = sandbox.sh("fmtx cat crashed --fields-from closed").exits(1);
        assert!(run.stdout == expected, "{shift}");
    }
}

#[test]
fn the_last_records_of_a_carved_ql_database() {
    let sandbox = Sandbox::new();
    let fields = "--fields 'item$,qty,supplier$,price'";
    // Records are followed for 16 KiB, and further if they come within 4 KiB of that.
    for edge in [12 << 10, 16 << 10] {
        let records = (200..).find(|&records| crashed(records, 64).bytes.len() > edge).unwrap();
        for shift in sampled(13, 0..=64) {
            let database = crashed(records, shift);
            let mut disk = Disk::default();
            disk.file(SECTOR, &database.bytes);
            disk.file(32 << 10, b"");
            sandbox.write("alone", &database.bytes).write("disk", &disk.0);
            let expected = sandbox.sh(&format!("fmtx cat alone {fields}")).text();
            assert_eq!(expected.lines().count(), records + 1);
            sandbox.sh(&format!("fmtx cat --carve disk {fields}")).exits(1).prints(&expected);
        }
    }
}

#[test]
fn what_is_carved() {
    /// Each window is seen with this much of the next.
    const OVERLAP: usize = 4096;
    let sandbox = Sandbox::new();
    let database = stock(5).bytes;
    let table = sandbox.write("a", &database).ok("fmtx cat a").stdout;
    let content = noise(1, 600);
    let mut in_a_record = Disk::default();
    in_a_record.resident(&object("f", &content[..100], Form::ENCRYPTED));
    let (tape, _) = build(&[("f", &content)], Reading { tape: true, ..Reading::default() });
    let by_byte: Vec<_> = across(CHUNK, 24).chain(across(CHUNK + OVERLAP, 24)).collect();
    let by_sector: Vec<_> = (CHUNK - 5 * SECTOR..=CHUNK + OVERLAP).step_by(SECTOR).collect();
    for (kind, bytes, offsets, expected) in [
        ("database", database, &by_byte, &table[..]),
        ("archive", archive(&[("f", &content)]), &by_sector, &content),
        ("tape", tape, &by_sector, &content),
        ("object", object("f", &content, Form::ENCRYPTED), &by_sector, &content),
        ("record", in_a_record.0, &by_sector, &content[..100]),
    ] {
        for &offset in offsets {
            let disk = [&vec![0; offset][..], &bytes, &vec![0; CHUNK]].concat();
            let run = sandbox.write("a", disk).sh("fmtx cat --carve a --no-history --key-file key");
            assert!(run.code == 0 && run.stdout == expected, "{kind} at {offset}: {}", run.stderr);
        }
    }
}

#[test]
fn a_file_behind_an_emulators_header() {
    let sandbox = Sandbox::new();
    for size in across(CHUNK, 31) {
        let content = noise(1, size);
        let input = [&b"]!QDOS File Header\0\x0f"[..], &[0; 10], &content].concat();
        assert_gives(&sandbox, "fmtx cat a", &input, &content, size);
    }
}

#[test]
fn the_byte_in_which_an_existing_file_differs() {
    let sandbox = Sandbox::new();
    let files: BTreeMap<_, _> = across(CHUNK, 2).map(|offset| (offset.to_string(), noise(1, CHUNK + 2))).collect();
    sandbox.write("a", archive(&files.iter().collect::<Vec<_>>())).ok("fmtx extract a -C out");
    sandbox.ok("fmtx extract a -C out --update --dry-run").prints("");
    for offset in across(CHUNK, 2) {
        sandbox.flip(format!("out/{offset}"), offset);
    }
    sandbox.ok("fmtx extract a -C out --update");
    assert!(sandbox.files("out") == files);
}
