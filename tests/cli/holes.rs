//! Bad sectors and mapfiles: what a hole costs, and what is said of it.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use crate::bad_sectors::{BadSectors, PAGE, rescue};
use crate::sandbox::Sandbox;
use crate::support::atbak::{Form, HISTORY, KEY, Row, json_history, object};
use crate::support::disk::Disk;
use crate::support::ebakup::{Storage, content_path};
use crate::support::kiss::{Reading, archive, build};
use crate::support::noise;
use crate::support::qdos::stock;
use crate::support::qlmedia::{Cartridge, Floppy, HardDisk};
use crate::support::zip::Zip;

fn with_key() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("key", KEY);
    sandbox
}

fn unchecked(files: &[(impl AsRef<[u8]>, impl AsRef<[u8]>)]) -> Vec<u8> {
    build(files, Reading { no_crc: true, ..Reading::default() }).0
}

fn many_files(count: u64) -> Vec<(String, Vec<u8>)> {
    (0..count).map(|number| (format!("file-{number:04}"), noise(number, 2000))).collect()
}

/// Holds the entry `f` of `input` to being lost, and kept at its full size with every byte right that is in no range.
/// Gives how many bytes are in the ranges.
#[track_caller]
fn lost_bytes(sandbox: &Sandbox, input: &str, wanted: &[u8]) -> usize {
    sandbox.sh(&format!("rm -rf out; fmtx extract {input} --key-file key -C out")).exits(1);
    let files = sandbox.files("out");
    let (_, kept) = files.iter().find(|(path, _)| path.ends_with("f.partial")).expect(input);
    assert_eq!(kept.len(), wanted.len(), "{input}");
    let findings = sandbox.sh(&format!("fmtx verify --json {input} --key-file key")).exits(1).json();
    let ranges: Vec<Range<usize>> = (findings.iter().filter_map(|finding| finding["ranges"].as_array()).flatten())
        .map(|pair| pair[0].as_u64().unwrap() as usize..pair[1].as_u64().unwrap() as usize)
        .collect();
    let mut expected = wanted.to_vec();
    for range in &ranges {
        expected[range.clone()].fill(0);
    }
    assert!(*kept == expected, "{input}: {ranges:?}");
    ranges.iter().map(Range::len).sum()
}

/// Each holds `content` as `f`.
fn single_files(content: &[u8]) -> Vec<Vec<u8>> {
    let files = [("f", content)];
    let objects = Form::all().filter(|form| !(form.gzipped || form.without_iv && form.published));
    let objects = objects.map(|form| object("f", content, form));
    let mut zip = Zip::default();
    zip.stored("a", &unchecked(&files));
    objects.chain([archive(&files), unchecked(&files), HardDisk::new(&files, 2000).bytes, zip.bytes()]).collect()
}

#[test]
fn a_bad_sector_costs_only_its_own_bytes_in_every_format() {
    let sandbox = with_key();
    let content = noise(1, 3 << 20);
    // The page before a chunk's edge, whose loss reaches into the next chunk under CBC.
    let bad = (256 << 10) - PAGE..256 << 10;
    for image in single_files(&content).into_iter().filter(|_| BadSectors::are_available(&sandbox)) {
        let _disk = BadSectors::new(sandbox.write("a", image), "a", bad.clone());
        for options in ["a -j 1", "a -j 4 --no-mmap"] {
            assert!((4096..=4096 + 32).contains(&lost_bytes(&sandbox, options, &content)));
        }
    }
}

#[test]
fn a_mapfile_costs_the_same_and_catches_what_no_checksum_would() {
    let sandbox = with_key();
    let content = noise(1, 100_000);
    // This form of a cartridge has no checksums.
    let media = [Floppy::DD.image(&[("f", &content)], |_, _| {}), Cartridge::new(&[("f", &content)]).dump(1)];
    for image in single_files(&content).into_iter().chain(media) {
        let start = memchr::memmem::find(&image, &content[50_000..50_016]).unwrap_or(50_000) as u64;
        rescue(sandbox.write("a", image), "a", start..start + 16);
        assert!((16..=48).contains(&lost_bytes(&sandbox, "a", &content)));
        sandbox.ok("mv a.map gaps");
        assert!((16..=48).contains(&lost_bytes(&sandbox, "- --mapfile gaps < a", &content)));
    }
}

#[test]
fn a_bad_sector_in_a_store_costs_its_own_bytes_even_with_the_preamble() {
    let sandbox = with_key();
    let content = noise(1, 100_000);
    Storage::new(sandbox.path("e")).file(0, "f", &content).file(0, "g", "sound").finish();
    let mut stores = vec![("e", content_path(&sandbox.path("e"), &content))];
    for (store, form) in [("plain", Form::default()), ("secret", Form::ENCRYPTED)] {
        let rows = [("/f", &content[..]), ("/g", b"sound")]
            .map(|(path, bytes)| Row::stored(&sandbox.path(store), 0, path, bytes, form));
        sandbox.write(format!("{store}/{HISTORY}"), json_history(&[&rows]));
        stores.push((store, rows[0].location(&sandbox.path(store))));
    }
    for (store, file) in stores.into_iter().filter(|_| BadSectors::are_available(&sandbox)) {
        for start in [0, 8 * PAGE] {
            let _disk = BadSectors::new(&sandbox, file.to_str().unwrap(), start..start + PAGE);
            assert!((3800..=4096 + 32).contains(&lost_bytes(&sandbox, store, &content)), "{store}");
            assert_eq!(sandbox.read("out/g"), b"sound");
        }
    }
}

#[test]
fn gzip_vouches_for_the_bytes_around_a_hole() {
    let sandbox = with_key();
    let text = hex::encode(noise(1, 100_000)).into_bytes();
    rescue(sandbox.write("a", object("f", &text, Form { gzipped: true, ..Form::ENCRYPTED })), "a", 51_200..51_712);
    let findings = sandbox.sh("fmtx verify --json a --key-file key").exits(1).json();
    let ranges = &findings.iter().find(|finding| finding["path"] == "f").unwrap()["ranges"];
    let good = ranges[0][0].as_u64().unwrap() as usize;
    assert!(good > 80_000 && ranges[0][1].as_u64() < Some(100_000), "{ranges}");
    let written = sandbox.sh("fmtx cat a --key-file key").exits(1).stdout;
    assert!(written.len() == text.len() && written[..good] == text[..good]);

    // Without the mapfile the zeros tell the same.
    assert_eq!(sandbox.sh("rm a.map; fmtx verify --json a --key-file key").exits(1).json()[0]["ranges"], *ranges);
}

#[test]
fn a_failed_checksum_names_no_place() {
    let sandbox = with_key();
    let content = noise(1, 9000);
    for image in [archive(&[("f", &content)]), object("f", &content, Form::ENCRYPTED)] {
        let run = sandbox.write("a", image).flip("a", 5000).sh("fmtx verify --json a --key-file key").exits(1);
        assert!(!run.stderr.contains("at byte"), "{}", run.stderr);
        assert!(run.json()[0]["ranges"].is_null() && run.json()[0]["offset"].is_u64());
    }
}

#[test]
fn a_hole_that_a_checksum_shows_to_have_been_zeros_is_no_loss() {
    let sandbox = Sandbox::new();
    rescue(sandbox.write("a", archive(&[("f", vec![0; 9000])])), "a", 2048..2560);
    sandbox.ok("fmtx extract --json a -C out").finds("f unreadable none");
    assert_eq!(sandbox.read("out/f"), [0; 9000]);
}

#[test]
fn a_hole_among_the_names_of_an_archive_costs_only_those() {
    let sandbox = Sandbox::new();
    let files = many_files(300);
    let bytes = archive(&files);
    let start = memchr::memmem::find(&bytes, b"file-0100").unwrap() as u64;
    rescue(sandbox.write("a", bytes), "a", start + 1..start + 500);
    sandbox.sh("fmtx extract a -C out").exits(1).says("the names of 51 files");
    let found = sandbox.files("out");
    for (number, (name, content)) in files.iter().enumerate() {
        let name = if (100..=150).contains(&number) { format!("unnamed/{:06}", number + 1) } else { name.clone() };
        assert!(found[&name] == *content, "{name}");
    }
}

#[test]
fn no_row_of_a_table_is_made_from_a_hole() {
    let sandbox = Sandbox::new();
    let sound = sandbox.write("a", stock(300).bytes).ok("fmtx cat a").text();
    rescue(&sandbox, "a", 4096..4608);
    let rows = sandbox.sh("fmtx cat a").exits(1).says("512 bytes cannot be read").text();
    assert!(rows.lines().count() > 280 && rows.lines().all(|row| sound.lines().any(|other| other == row)));
}

#[test]
fn carving_reads_around_holes() {
    let sandbox = with_key();
    let content = noise(1, 100_000);
    let mut disk = Disk::default();
    let start = disk.file(9 * PAGE as usize, &object("f", &content, Form::ENCRYPTED)) as u64;
    let bad = (start + 50_000).next_multiple_of(PAGE);
    if BadSectors::are_available(&sandbox) {
        let _disk = BadSectors::new(sandbox.write("a", &disk.0), "a", bad..bad + PAGE);
        assert!(lost_bytes(&sandbox, "--carve a", &content) <= 4096 + 32);
    }
    rescue(sandbox.write("a", &disk.0), "a", bad..bad + 512);
    assert!(lost_bytes(&sandbox, "--carve a", &content) <= 512 + 32);
    rescue(sandbox.write("a", &disk.0), "a", 0..512);
    assert!(
        sandbox.sh("fmtx cat --carve a --key-file key").exits(1).says("512 bytes are not searched").stdout == content
    );
}

#[test]
fn a_search_takes_a_zip_or_a_tar_without_its_start_and_names_anything_else() {
    let sandbox = Sandbox::new();
    sandbox.write("first", noise(1, 9000)).write("inner", archive(&[("f", "text")]));
    let mut zip = Zip::default();
    zip.stored("first", &noise(1, 9000)).deflated("inner", &sandbox.read("inner"));
    sandbox.write("heap/z", zip.bytes()).ok("tar cf heap/t first inner; cp inner heap/other");
    for name in ["heap/z", "heap/t", "heap/other"] {
        rescue(&sandbox, name, 0..512);
    }
    sandbox.sh("fmtx extract --json -r heap -C out").exits(1).finds("unreadable incomplete");
    assert_eq!(Vec::from_iter(sandbox.files("out").into_keys()), ["t/inner/f", "z/inner/f"]);
}

#[test]
fn a_bad_sector_is_asked_for_a_few_times_and_then_remembered() {
    let sandbox = Sandbox::new();
    // The store is opened anew for each time that the file is named.
    let content = noise(1, 100_000);
    Storage::new(sandbox.path("s")).file(0, "f", &content).finish();
    let file = content_path(&sandbox.path("s"), &content);
    for options in ["", "--no-mmap"].into_iter().filter(|_| BadSectors::are_available(&sandbox)) {
        let [once, often] = [1, 20].map(|times| {
            let disk = BadSectors::new(&sandbox, file.to_str().unwrap(), 8 * PAGE..9 * PAGE);
            sandbox.sh(&format!("fmtx cat s {options} {}", "f ".repeat(times))).exits(1);
            disk.counts.failed_reads.load(Relaxed)
        });
        // Reading ahead, the kernel adds some tries of its own for each time that the file is opened.
        assert!(once <= 12 && often <= once + 2 * 20, "{once}, {often}");
    }
}

#[test]
fn a_share_that_has_gone_is_one_message_and_a_long_hole_is_not_that() {
    let sandbox = Sandbox::new();
    sandbox.write("a", archive(&many_files(2000)));
    for options in ["", "--no-mmap"].into_iter().filter(|_| BadSectors::are_available(&sandbox)) {
        let disk = BadSectors::new(&sandbox, "a", 0..0);
        disk.counts.bytes_left.store(2 << 20, Relaxed);
        let run = sandbox.sh(&format!("rm -rf out; fmtx extract a {options} -C out")).exits(3).says("seems to be gone");
        assert_eq!(run.stderr.matches("fmtx: ").count(), 1, "{}", run.stderr);
        drop(disk);
        let _disk = BadSectors::new(&sandbox, "a", 1 << 20..2 << 20);
        sandbox.sh(&format!("fmtx verify a {options}")).exits(1).shows("512 damaged");
    }
}

#[test]
fn a_share_that_goes_under_pages_already_mapped_is_the_same_one_message() {
    let sandbox = Sandbox::new();
    let files = [("f", noise(1, 3 << 20))];
    for image in [archive(&files), unchecked(&files)].into_iter().filter(|_| BadSectors::are_available(&sandbox)) {
        let disk = BadSectors::new(sandbox.write("a", image), "a", 0..0);
        disk.counts.bytes_left.store(16 << 20, Relaxed);
        // After the first `f`, all is mapped. Each open then drops the cached pages, until the share gives no more.
        let unplug = "head -c 3M; while cat a 2>&1; do :; done; : < a";
        let run = sandbox.sh(&format!("fmtx cat a f f | {{ {unplug}; cat; }} > /dev/null")).exits(3);
        assert_eq!(run.says("seems to be gone").says("--no-mmap").stderr.matches("fmtx: ").count(), 1);
    }
}

#[test]
fn a_store_that_has_gone_is_one_message() {
    let sandbox = Sandbox::new();
    let mut storage = Storage::new(sandbox.path("s"));
    for (name, content) in many_files(200) {
        storage.file(0, name, content);
    }
    storage.finish();
    if sandbox.has("strace", "strace -qq -o /dev/null true") {
        let run =
            sandbox.sh("strace -qq -o /dev/null -e inject=pread64:error=EIO:when=100+ fmtx verify -j 1 s").exits(3);
        assert_eq!(run.says("seems to be gone").stderr.matches("fmtx: ").count(), 1);
    }
    // Once a disk is unmounted, its files are simply absent.
    let run = sandbox.sh("fmtx export -j 1 s | { head -c 1; mv s gone; cat; } > /dev/null").exits(3);
    assert_eq!(run.says("seems to be gone").stderr.matches("fmtx: ").count(), 1);
}
