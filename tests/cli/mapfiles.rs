//! Which files count as an image's mapfile, and what their positions mean.

use crate::bad_sectors::rescue;
use crate::sandbox::{Run, Sandbox};
use crate::support::noise;

const HOLE: &str = "not rescued by ddrescue (512 bytes: 1536..2048)";

/// `d/a.img` has no checksums and lacks a sector, and `gaps` is its mapfile.
fn rescued() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("f", noise(1, 9000)).ok("mkdir d; fmtx create --no-crc d/a.img f; cp d/a.img whole");
    rescue(&sandbox, "d/a.img", 2048..2560);
    sandbox.ok("mv d/a.img.map gaps");
    sandbox
}

/// Verifies `input` in a copy of `d` that `change` has been run in.
fn verified(sandbox: &Sandbox, change: &str, input: &str) -> Run {
    sandbox.sh(&format!("rm -rf e; cp -r d e; cd e; {change}; fmtx verify {input}"))
}

#[test]
fn a_mapfile_is_found_by_its_stem_on_every_way() {
    let sandbox = rescued();
    for name in ["a.img.map", "a.log", "a.mapfile", "a.logfile", "A.MAP", "a.map.txt", "a_rescue.log", "a-log"] {
        let copy = format!("cp ../gaps {name}");
        verified(&sandbox, &copy, "a.img").exits(1).says(HOLE).says(&format!("using the ddrescue mapfile {name}"));
        verified(&sandbox, &copy, "-r .").exits(1).says(HOLE);
        verified(&sandbox, &format!("{copy}; tar cf ../t *"), "../t").exits(1).says(HOLE);
    }
}

#[test]
fn a_mapfile_is_known_by_its_lines_whatever_its_comments_say() {
    let sandbox = rescued();
    for write in [
        "sed 1d ../gaps",
        "{ seq -f '# remark %g' 500; cat ../gaps; }",
        r"{ printf '# caf\xe9\n'; sed 's/$/\r/' ../gaps; }",
        "{ echo '# Disk progress log file created by OpenSuperClone'; sed 1d ../gaps; }",
        r"printf '0 +\n0 04000 +\n04000 01000 -\n05000 017000 +\n'",
    ] {
        verified(&sandbox, &format!("{write} > a.map"), "a.img").exits(1).says(HOLE);
    }
}

#[test]
fn other_files_and_other_images_mapfiles_are_passed_over() {
    let sandbox = rescued();
    for change in [
        "echo 'read on Tuesday' > a.log; mkdir a.map; ln -s a.map a.logs; touch a.mapfile",
        "printf '# Rates Logfile. Created by GNU ddrescue\\n# Command line: ddrescue x a.img m\\n 0 0x0 0 0\\n' > a.log",
        "cp ../gaps ab.map; cp ../gaps a.txt",
        "cp ../gaps a-2.map; cp a.img a-2.img",
        "{ echo '# Command line: ddrescue a.img a-2.img a-2.map'; cat ../gaps; } > a-2.map",
        "printf '0 +\\n0 99999 +\\n' > a.map; truncate -s 99999 a.iso",
    ] {
        verified(&sandbox, change, "a.img").exits(0).says_nothing();
    }
}

#[test]
fn a_mapfile_that_cannot_be_used_is_exit_1() {
    let sandbox = rescued();
    let own_log =
        r"printf '# Disk progress log file created by OpenSuperClone\n0x0 0x0\n0x0 0x14 0x7f 0x0 0x0\n' > a.log";
    for (change, why) in [
        ("sed '$d' ../gaps > a.log", "it ends after 2560"),
        ("head -n 1 ../gaps > a.log", "no status line"),
        ("{ cat ../gaps; echo 0x100000 0x100000 +; } > a.log", "it has rescued bytes up to"),
        ("{ cat ../gaps; head -c 9 /dev/zero; } > a.log", "line 6 is not the next range"),
        ("{ echo '# Command line: ddrescue -i x in a.img log'; cat ../gaps; } > a.log", "positions"),
        ("ln -s gone a.log", "leads nowhere"),
        (own_log, "export a ddrescue log"),
    ] {
        for input in ["a.img", "-r ."] {
            verified(&sandbox, change, input).exits(1).says("a.log cannot be used").says(why);
        }
    }
    let exported = verified(&sandbox, &format!("{own_log}; cp ../gaps a.map"), "a.img").says(HOLE);
    assert!(!exported.stderr.contains("cannot be used"));
    verified(&sandbox, own_log, "a.img --mapfile a.log").exits(2).says("export a ddrescue log");
    for mistake in ["list d/a.img --mapfile whole", "list d/a.img --mapfile absent", "detect d/a.img --mapfile whole"] {
        sandbox.sh(&format!("fmtx {mistake}")).exits(2).says("ddrescue");
    }
    sandbox.sh("fmtx list -r . --mapfile gaps").exits(2).says("this is a folder");
}

#[test]
fn of_two_mapfiles_the_later_one_counts() {
    let sandbox = rescued();
    let both = r"{ echo '# Current time: 2020-01-01 10:00:00'; cat ../gaps; } > a.map.bak
                 printf '# Current time: 2020-01-01 10:00:30\n0 +\n0 10240 +\n' > a.map";
    verified(&sandbox, both, "a.img").exits(0).says("mapfile a.map\n");
    verified(&sandbox, &format!("{both}; sed -i 1d a.map*; mv a.map.bak a.log"), "a.img").exits(1).says(HOLE);
}

#[test]
fn ddrescues_own_command_line_names_the_image_and_shifts_the_positions() {
    let sandbox = rescued();
    if !sandbox.has_program("ddrescue") {
        return;
    }
    sandbox.ok(r"{ head -c 1M /dev/zero; cat whole; } > disk; printf '0 +\n0 1050624 +\n1050624 512 -\n1051136 999999 +\n' > flaws");
    for options in ["-i 1MiB -o 0", "-o0 -qi2048s", "--input-position=0x100000 --output-position 0"] {
        sandbox.ok(&format!("rm -rf 'My Disk'; mkdir 'My Disk'; ddrescue -q -H flaws {options} disk 'My Disk/old one' 'My Disk/first log'"));
        sandbox.sh("fmtx verify My*/old*").exits(1).says(HOLE);
        sandbox.sh("fmtx verify - --mapfile My*/first* < My*/old*").exits(1).says(HOLE);
    }
}

#[test]
fn its_size_tells_whether_a_mapfile_is_of_the_packed_or_the_unpacked_bytes() {
    let sandbox = rescued();
    for input in ["a.img.gz", "-r .", "a.img.gz --mapfile a.map"] {
        verified(&sandbox, "cp ../gaps a.map; gzip a.img", input).exits(1).says(HOLE);
    }
    sandbox.ok("rm d/a.img; gzip < whole > d/a.gz");
    rescue(&sandbox, "d/a.gz", 2048..2560);
    verified(&sandbox, "true", "a.gz").exits(1).says("not rescued by ddrescue; unpacked without");
}
