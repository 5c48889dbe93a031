//! One flipped bit, and gzip data past a hole.

use crate::sandbox::{Run, Sandbox};
use crate::support::atbak::{Form, HISTORY, Row, json_history, object};
use crate::support::contents::{best_gzip, gzipped_object, log, prose};
use crate::support::disk::Disk;
use crate::support::ebakup::{SNAPSHOT, Storage, content_path};
use crate::support::kiss::archive;
use crate::support::noise;
use crate::support::sweep::sampled;

fn flipped(bytes: &[u8], position: usize) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    bytes[position / 8] ^= 1 << (position % 8);
    bytes
}

fn zeroed(bytes: &[u8], starts: &[usize]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for &start in starts {
        bytes.iter_mut().skip(start).take(512).for_each(|byte| *byte = 0);
    }
    bytes
}

/// Extracts all `objects` in one run, each as a lone one. Gives the content of each that was delivered under the name `f`.
fn extract_each(sandbox: &Sandbox, objects: impl Iterator<Item = Vec<u8>>) -> (Vec<Option<Vec<u8>>>, Run) {
    sandbox.ok("rm -rf in out");
    let count = objects.enumerate().map(|(number, object)| sandbox.write(format!("in/{number}"), object)).count();
    let run = sandbox.sh(&format!(
        "for n in {{0..{}}}; do fmtx extract --format atbak in/$n --key-file key -C out/$n; done",
        count - 1
    ));
    let mut files = sandbox.files("out");
    ((0..count).map(|number| files.remove(&format!("{number}/f"))).collect(), run)
}

#[test]
fn every_bit_of_an_iv_is_mended_without_a_history() {
    let sandbox = Sandbox::new();
    let content = prose(1, 300);
    for gzipped in [false, true] {
        let sound = object("f", &content, Form { gzipped, ..Form::ENCRYPTED });
        let (files, run) = extract_each(&sandbox, sampled(9, 8 * 3..8 * 19).map(|position| flipped(&sound, position)));
        assert!(files.iter().all(|file| file.as_ref() == Some(&content)), "{}", run.stderr);
        assert_eq!(run.stderr.matches("mended").count(), files.len());
    }
}

#[test]
fn a_bit_in_any_byte_of_a_small_object_is_mended() {
    let sandbox = Sandbox::new();
    let content = prose(1, 90);
    for form in Form::all().filter(|form| !form.published && !form.without_iv) {
        let sound = object("f", &content, form);
        let offsets: Vec<_> = sampled(11, 2..sound.len()).collect();
        let (files, run) =
            extract_each(&sandbox, offsets.iter().map(|offset| flipped(&sound, 8 * offset + offset % 7)));
        // Without a cipher nothing covers the version, the name and the times.
        let uncovered = |offset: usize| {
            !form.encrypted && (offset == 6 || sound[offset + 1..].starts_with(b"\0") && sound[offset] == b'f')
        };
        assert!(files.iter().flatten().all(|file| *file == content));
        let missed = offsets.into_iter().zip(files).filter(|(offset, file)| file.is_none() && !uncovered(*offset));
        let missed: Vec<_> = missed.map(|(offset, _)| offset).collect();
        // One cipher block may garble the last literals and the CRC at once, which leaves no sign of where to look.
        let may_be_missed = |offset: &usize| form.encrypted && form.gzipped && *offset > sound.len() - 32;
        assert!(missed.len() <= 1 && missed.iter().all(may_be_missed), "{form:?} at {missed:?}: {}", run.stderr);
    }
}

#[test]
fn every_command_gives_a_mended_file_and_exits_1() {
    let sandbox = Sandbox::new();
    let small = noise(1, 3000);
    let large = prose(1, 5 << 20);
    let store = sandbox.path("s");
    let rows = [
        Row::stored(&store, 0, "/small", &small, Form::ENCRYPTED),
        Row::stored(&store, 0, "/f", &large, Form::default()),
    ];
    sandbox.write(rows[1].location(&store), flipped(&gzipped_object(&large, true), 8 * 777_777));
    sandbox
        .change(rows[0].location(&store), |bytes| bytes[2000] ^= 4)
        .write(format!("s/{HISTORY}"), json_history(&[&rows]));
    let run = |line: &str| sandbox.sh(&format!("export FMTX_KEY_FILE=key; {line}")).exits(1);
    let extracted = run("fmtx extract s -C out").says("small: ").says("f: ").says("mended").loses_nothing();
    assert_eq!(extracted.stderr.matches("mended").count(), 2);
    assert!(sandbox.files("out") == [("small".into(), small.clone()), ("f".into(), large)].into());
    run("mkdir x; fmtx export s | tar x -C x").says("mended");
    sandbox.ok("diff -r x out");
    run("fmtx verify s").says("mended");
    assert!(run("fmtx cat s small").says("mended").stdout == small);
    run("fmtx cat s f > /dev/null").says("extract mends this file");
}

#[test]
fn a_content_and_any_block_of_an_ebakup_storage_are_mended() {
    let sandbox = Sandbox::new();
    let inner = archive(&[("g", "text")]);
    let mut storage = Storage::new(sandbox.path("s"));
    storage.with(&["unix-access:0640"]).file(0, "a.kiss", &inner).file(0, "one", "1").finish();
    sandbox.ok("fmtx extract s -C sound");
    let snapshot = format!("s/{SNAPSHOT}");
    let content = content_path(&storage.folder, &inner).display().to_string();
    // In the magic line, the date, an entry, the padding and the digest.
    for (file, offset) in
        [3, 30, 4100, 8200, 10_000, 12_287].map(|offset| (&snapshot, offset)).into_iter().chain([(&content, 513)])
    {
        let sound = sandbox.read(file);
        sandbox.write(file, flipped(&sound, 8 * offset + 1));
        sandbox.sh("rm -rf out; fmtx extract s -C out").exits(1).says("mended").loses_nothing();
        assert!(sandbox.tree("out") == sandbox.tree("sound"), "{offset}");
        sandbox.sh("fmtx cat s/a.kiss g").exits(1).prints("text");
        sandbox.write(file, sound);
    }
}

#[test]
fn two_bits_are_never_mended_and_neither_is_one_by_a_crc() {
    let sandbox = Sandbox::new();
    let content = prose(1, 3000);
    let twice = |object: Vec<u8>| flipped(&flipped(&object, 8 * 400), 8 * 900);
    let (files, run) = extract_each(&sandbox, Form::all().map(|form| twice(object("f", &content, form))));
    assert!(files.iter().all(Option::is_none) && !run.stderr.contains("mended"));
    let kiss = archive(&[("f", &content)]);
    for damaged in [flipped(&kiss, 8 * 600), flipped(&best_gzip(&kiss), 8 * 600)] {
        let run = sandbox.write("a", damaged).sh("rm -rf out; fmtx extract a -C out");
        assert!(run.code > 0 && !run.stderr.contains("mended") && !sandbox.path("out/f").exists());
    }
}

#[test]
fn a_file_past_the_bound_of_the_search_stays_lost() {
    let sandbox = Sandbox::new();
    sandbox.write("a", flipped(&object("f", &noise(1, 100_000), Form::default()), 8 * 5000));
    sandbox.sh("fmtx verify --json a").exits(1).finds("f checksum-mismatch lost");
}

/// Holds the partial file of `f` to its full size, with no wrong byte but zeros inside the ranges. Gives the share that is right.
#[track_caller]
fn share_right(sandbox: &Sandbox, input: &str, wanted: &[u8]) -> f64 {
    sandbox.sh(&format!("rm -rf out; fmtx extract {input} --key-file key -C out")).exits(1);
    let kept = sandbox.read("out/f.partial");
    let findings = sandbox.sh(&format!("fmtx verify --json {input} --key-file key")).exits(1).json();
    let mut is_vouched = vec![true; wanted.len()];
    for pair in findings.iter().filter_map(|finding| finding["ranges"].as_array()).flatten() {
        is_vouched[pair[0].as_u64().unwrap() as usize..pair[1].as_u64().unwrap() as usize].fill(false);
    }
    assert_eq!(kept.len(), wanted.len());
    assert!(
        kept.iter()
            .zip(wanted)
            .zip(is_vouched)
            .all(|((kept, wanted), is_vouched)| kept == wanted || *kept == 0 && !is_vouched)
    );
    kept.iter().zip(wanted).filter(|(kept, wanted)| kept == wanted).count() as f64 / wanted.len() as f64
}

#[test]
fn a_gzipped_object_goes_on_past_zeros_and_holes_wherever_they_lie() {
    let sandbox = Sandbox::new();
    let mixed = [prose(1, 200_000), noise(1, 200_000), log(1, 300_000)].concat();
    for (content, is_encrypted) in sampled(3, [(&mixed, true), (&mixed, false), (&noise(2, 300_000), true)]) {
        let sound = gzipped_object(content, is_encrypted);
        let last = (sound.len() - 1) / 512 * 512;
        for (starts, least) in [
            (&[1024][..], 0.7),
            (&[150_016], 0.99),
            (&[last - 1024], 0.9),
            (&[last - 512, last], 0.9),
            (&[40_960, 286_720], 0.15),
        ] {
            let share = share_right(sandbox.write("a", zeroed(&sound, starts)), "a", content);
            assert!(share >= least, "{starts:?} {is_encrypted}: {share}");
        }
        // A mapfile says what the bytes themselves do not show.
        sandbox.write("a", [&sound[..50_000], &noise(3, 100), &sound[50_100..]].concat());
        sandbox.write("map", format!("0 +\n0 50000 +\n50000 100 -\n50100 {} +\n", sound.len() - 50_100));
        assert!(share_right(&sandbox, "--mapfile map a", content) > 0.9);
        let mut disk = Disk::default();
        disk.file(0, &zeroed(&sound, &[10_240]));
        disk.file(1500, &noise(4, 5000));
        sandbox.write("disk", &disk.0);
        assert!(share_right(&sandbox, "--carve disk", content) > 0.7);
    }
}

#[test]
fn the_history_lets_a_gzipped_object_do_without_its_first_sector() {
    let sandbox = Sandbox::new();
    let content = prose(1, 900_000);
    let row = Row::stored(&sandbox.path("s"), 0, "/f", &content, Form { gzipped: true, ..Form::ENCRYPTED });
    sandbox.write(format!("s/{HISTORY}"), json_history(&[&[row]]));
    sandbox.ok(&format!("tar cf s.tar -C s --no-recursion $(cd s; ls ??/*) {HISTORY}"));
    // The object lies first, after a header of one sector.
    sandbox.write("map", format!("0 +\n0 512 +\n512 512 -\n1024 {} +\n", sandbox.read("s.tar").len() - 1024));
    assert!(share_right(&sandbox, "--mapfile map s.tar", &content) > 0.1);
}

#[test]
fn garbage_in_gzip_data_vouches_for_no_byte() {
    let sandbox = Sandbox::new();
    let sound = gzipped_object(&[prose(1, 100_000), vec![0; 3_000_000], prose(2, 100_000)].concat(), false);
    // The long run of zeros in the content is one in its gzip data too.
    assert!(sound.windows(512).any(|run| run.iter().all(|&byte| byte == run[0])));
    sandbox.write("a", [&sound[..9000], &noise(1, 512), &sound[9512..]].concat());
    assert!(sandbox.sh("fmtx verify --json a").exits(1).json().iter().all(|line| line["ranges"].is_null()));
}

#[test]
fn a_damaged_tar_gz_of_a_store_points_to_carve_which_gets_nearly_all() {
    let sandbox = Sandbox::new();
    for number in 0..200 {
        Row::stored(&sandbox.path("s"), 0, &format!("/f{number}"), &noise(number, 1500), Form::ENCRYPTED);
    }
    let packed = best_gzip(&sandbox.ok("tar c --sort=name --mtime=@0 s").stdout);
    sandbox.write("a", zeroed(&packed, &[40_960]));
    sandbox.sh("fmtx extract --json a --key-file key -C some").exits(1).finds("corrupt incomplete").says("--carve");
    sandbox.sh("fmtx extract --carve a --key-file key -C out").exits(1);
    let files = sandbox.whole_files("out");
    assert!(files.len() >= 195 && files.len() >= sandbox.whole_files("some").len(), "{}", files.len());
    assert!(files.iter().all(|(name, content)| *content == noise(name[1..].parse().unwrap(), 1500)));
}

#[test]
fn a_wrapper_keeps_its_offsets_past_a_hole_unless_it_has_several_members() {
    let sandbox = Sandbox::new();
    let files: Vec<_> = (0..100).map(|number| (format!("f{number}"), noise(number, 4000))).collect();
    let kiss = archive(&files);
    sandbox.write("a", [zeroed(&best_gzip(&kiss), &[102_400]), vec![0; 3000]].concat());
    sandbox.sh("fmtx extract --json a -C out").exits(1).finds("corrupt incomplete");
    let restored = sandbox.whole_files("out");
    assert!(
        restored.len() >= 90 && restored.iter().all(|(name, content)| files.contains(&(name.clone(), content.clone())))
    );
    let members: Vec<_> = kiss.chunks(150_000).flat_map(best_gzip).collect();
    sandbox.write("b", zeroed(&members, &[102_400])).sh("fmtx verify b").exits(1).says("bytes it gave");
}

#[test]
fn files_with_a_zeroed_sector_leave_the_others_their_search() {
    use crate::support::ebakup::{Storage, content_path};
    let sandbox = Sandbox::new();
    let mut storage = Storage::new(sandbox.path("s"));
    // Three searches of this size use up what the run has for large files.
    for number in 0..7 {
        let mut content = noise(number, if number < 6 { 34_000 } else { 100 });
        if number == 5 {
            // A sound file may have zeros of its own.
            content[2000..2700].fill(0);
        }
        storage.file(0, format!("f{number}"), &content);
        sandbox.change(content_path(&sandbox.path("s"), &content), |bytes| match number {
            0..4 => bytes[512..1024].fill(0),
            _ => *bytes.last_mut().unwrap() ^= 1,
        });
    }
    storage.finish();
    let [one, four] =
        [1, 4].map(|threads| sandbox.sh(&format!("rm -rf out; fmtx extract s -j {threads} -C out")).exits(1));
    assert_eq!(Vec::from_iter(sandbox.whole_files("out").into_keys()), ["f4", "f5", "f6"]);
    assert_eq!(one.stderr, four.stderr);
}
