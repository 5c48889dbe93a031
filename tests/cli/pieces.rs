//! `--carve` on files that lie in pieces, on ebakup storages, and on folders of nameless files.

use std::collections::BTreeMap;

use crate::sandbox::Sandbox;
use crate::support::atbak::{Form, object};
use crate::support::ebakup::{SNAPSHOT, Storage, content_path};
use crate::support::kiss::archive;
use crate::support::qdos::stock;
use crate::support::qlmedia::Cartridge;
use crate::support::sweep::sampled;
use crate::support::tables::{Partition, Records, ext4_extents, ext4_inode, ext4_node};
use crate::support::{gzip, noise};

type Files = BTreeMap<String, Vec<u8>>;

const EXTRACT: &str = "rm -rf out; fmtx extract --carve disk --key-file key -C out";
/// For a disk of objects without a history.
const EXTRACT_LOOSE: &str = "rm -rf out; fmtx extract --no-history --carve disk --key-file key -C out";
const GZIPPED: Form = Form { gzipped: true, ..Form::ENCRYPTED };

/// Half compressible, so that a gzipped object's length is far from its size.
fn content(seed: u64, length: usize) -> Vec<u8> {
    noise(seed, length).into_iter().map(|byte| b'a' + byte % 16).collect()
}

fn objects(sizes: &[usize], forms: impl Iterator<Item = Form> + Clone) -> (Files, Vec<Vec<u8>>) {
    let files: Files = (0..).zip(sizes).map(|(seed, &size)| (format!("f{seed}"), content(seed, size))).collect();
    let objects = files.iter().zip(forms.cycle()).map(|((name, content), form)| object(name, content, form)).collect();
    (files, objects)
}

#[test]
fn old_tables_give_every_form_of_object_for_any_cluster_size_and_any_start() {
    let sandbox = Sandbox::new();
    for (records, cluster, origin) in [
        (Records::Ext4, 1024, 7 * 512),
        (Records::Ext4, 4096, 0),
        (Records::Ext4, 2048, 3 << 20),
        (Records::Ext4Blocks, 1024, 12_345 * 512),
        (Records::Ntfs, 512, 63 * 512),
        (Records::Ntfs, 8192, 999 * 512),
        (Records::Ntfs, 65536, 512),
    ] {
        // The largest needs a tree of two levels with the small clusters, and several records of NTFS.
        let sizes = [30, 31, 33, 35, 37, 41, 43, 47, 53, 400_000 / cluster]
            .map(|clusters| clusters * cluster.min(16384) + clusters);
        let (files, objects) = objects(&sizes, Form::all());
        let disk = Partition::new(cluster).interleave(&objects, 1).finish(records, origin);
        let run = sandbox.write("disk", disk).sh(EXTRACT_LOOSE);
        assert!(sandbox.files("out") == files, "{records:?} {cluster}: {}", run.stderr);
        assert_eq!(run.exits(0).says("without a history").stderr.lines().count(), 1);
    }
}

#[test]
fn gzipped_objects_alone_place_their_partition_and_so_do_two_partitions() {
    let sandbox = Sandbox::new();
    let (files, objects) = objects(&[90_000, 70_000, 80_000, 60_000, 50_000, 99_000], [GZIPPED].into_iter());
    let first = Partition::new(1024).interleave(&objects[..4], 3).finish(Records::Ext4, 77 * 512);
    let second = Partition::new(4096).interleave(&objects[4..], 1).finish(Records::Ext4, 5 * 512);
    sandbox.write("disk", [first, second].concat()).ok(EXTRACT_LOOSE);
    assert!(sandbox.files("out") == files);
}

#[test]
fn a_stale_list_never_spoils_an_object_and_a_bad_sector_costs_only_itself() {
    let sandbox = Sandbox::new();
    let (files, objects) = objects(&[40_000, 30_000], [Form::ENCRYPTED].into_iter());
    let mut partition = Partition::new(4096);
    partition.interleave(&objects[..1], 2);
    // The second lies in one piece, where a deleted file of its very size once started.
    let whole = partition.put(&objects[1]);
    partition.files.push((objects[1].len() as u64, vec![whole.start..whole.start + 1, 3..10]));
    let (size, runs) = partition.files[0].clone();
    partition.files.extend([(8192, runs[..1].into()), (size, vec![runs[0].clone(), 4..12])]);
    let mut disk = partition.finish(Records::Ntfs, 0);
    sandbox.write("disk", &disk).ok(EXTRACT_LOOSE);
    assert!(sandbox.files("out") == files);

    let mut partition = Partition::new(4096);
    disk = partition.interleave(&objects, 2).finish(Records::Ext4, 0);
    disk[partition.files[0].1[2].start as usize * 4096..][..512].fill(0);
    sandbox.write("disk", &disk).sh(EXTRACT).exits(1).says("f0: ");
    let wrong = sandbox.read("out/f0.partial").iter().zip(&files["f0"]).filter(|(got, wanted)| got != wanted).count();
    assert!((500..=544).contains(&wrong), "{wrong}");
}

#[test]
fn archives_cartridges_and_databases_gain_from_the_tables_too() {
    let sandbox = Sandbox::new();
    // The header of this archive is longer than its first piece.
    let members: Vec<_> = (0..300).map(|number| (format!("f{number}"), noise(number, 700))).collect();
    let things = [archive(&members), Cartridge::new(&[("letter", &noise(1, 30_000))]).qlay(), stock(200).bytes];
    let mut partition = Partition::new(1024);
    sandbox.write("disk", partition.interleave(&things, 1).finish(Records::Ext4, 0));
    let [kiss, cartridge, table] = [0, 1, 2].map(|number| partition.files[number].1[0].start * 1024);
    sandbox.ok(&format!("fmtx extract --carve disk/{kiss}.kiss -C out")).says_nothing();
    assert!(sandbox.files("out") == members.into_iter().collect());
    assert!(
        sandbox.ok(&format!("fmtx cat --carve disk/{cartridge}.mdv letter")).says_nothing().stdout == noise(1, 30_000)
    );
    sandbox
        .ok(&format!("fmtx cat --carve disk/{table}_dbf | wc -l"))
        .prints("201\n")
        .says("no checksum to prove that right");
}

/// Lays the object in runs of these numbers of clusters, and then its rest, with `between` after each run.
fn scattered(partition: &mut Partition, object: &[u8], runs: &[usize], between: &[&[u8]]) {
    let mut rest = object;
    for (clusters, other) in runs.iter().zip(between) {
        partition.put(rest.split_off(..clusters * partition.cluster).unwrap());
        partition.put(other);
    }
    partition.put(rest);
}

#[test]
fn the_gap_search_steps_over_other_files_and_guesses_at_two_or_three_pieces() {
    let sandbox = Sandbox::new();
    for (cluster, form) in [
        (4096, Form::ENCRYPTED),
        (512, Form::ENCRYPTED),
        (32768, Form::ENCRYPTED),
        (4096, GZIPPED),
        (4096, Form::default()),
    ] {
        let size = |clusters: usize| clusters * cluster * if form.gzipped { 2 } else { 1 } + 77 * clusters;
        let (files, objects) =
            objects(&[size(12), size(3), size(14), size(11), size(13), size(4), size(15)], [form].into_iter());
        let mut partition = Partition::new(cluster);
        let (text, photograph) = (content(9, 3 * cluster), noise(9, 5 * cluster));
        // Around a whole object, and around a file that does not look encrypted.
        scattered(&mut partition, &objects[0], &[5], &[&objects[1]]);
        scattered(&mut partition, &objects[2], &[3, 4][..1 + usize::from(form.encrypted)], &[&text, &text]);
        // Around bytes that look like its own.
        scattered(&mut partition, &objects[3], &[4], &[&photograph]);
        // Around one that is in pieces itself.
        let mut inner = Partition { bytes: Vec::new(), ..Partition::new(cluster) };
        scattered(&mut inner, &objects[5], &[2], &[&text]);
        scattered(&mut partition, &objects[4], &[6], &[&inner.bytes]);
        // In three, between the ends of other files.
        let other = [&text[..cluster], &photograph[..2 * cluster - 99]].concat();
        scattered(
            &mut partition,
            &objects[6],
            &[4, 5][..1 + usize::from(form.encrypted && !form.gzipped)],
            &[&other, &other],
        );
        let run = sandbox.write("disk", partition.finish(Records::None, 3 * 512)).sh(EXTRACT_LOOSE);
        assert!(sandbox.files("out") == files, "{cluster} {form:?}: {}", run.stderr);
        run.exits(0);
    }
}

#[test]
fn finely_interleaved_pieces_stay_lost_and_the_bound_is_named() {
    let sandbox = Sandbox::new();
    let (_, objects) = objects(&[3 << 20], [Form::ENCRYPTED].into_iter());
    sandbox.write("disk", Partition::new(4096).interleave(&objects, 2).finish(Records::None, 0));
    sandbox.sh(EXTRACT).exits(1).says("f0: ").says("the search for the pieces of 1 file has reached its limit");
    assert_eq!(sandbox.names("out"), ["f0.partial"]);
}

#[test]
fn hostile_tables_cost_bounded_memory_and_work() {
    let sandbox = Sandbox::new();
    let (files, objects) = objects(&[300_000], [GZIPPED].into_iter());
    let mut partition = Partition::new(4096);
    let whole = partition.put(&objects[0]);
    let mut records = Vec::new();
    for number in 0..40_000 {
        // Each begins at the object, and claims the disk several times over.
        let runs = [whole.start..whole.start + 1, 0..900 + number % 100, number % 999..1999];
        records.extend(ext4_inode(4096 * (2000 + number % 500), &ext4_node(&ext4_extents(&runs), 4, 0)));
    }
    // A tree whose block is its own child.
    let own = [[0; 4].into(), (partition.bytes.len() as u64 / 4096).to_le_bytes().to_vec()].concat();
    partition.put(&ext4_node(&vec![own.clone(); 340], 340, 1));
    partition.put(&[records, ext4_inode(99, &ext4_node(&[own], 4, 2))].concat());
    sandbox.write("disk", partition.finish(Records::None, 0)).ok(&format!("ulimit -d 131072; {EXTRACT_LOOSE}"));
    assert!(sandbox.files("out") == files);
}

/// Two snapshots in `s`. Gives the files of the later, and all files of the storage in the order in which ebakup writes them.
fn storage(sandbox: &Sandbox) -> (Files, Vec<Vec<u8>>) {
    let mut contents: Vec<_> = (1..200).map(|seed| noise(seed, 97 * seed as usize)).collect();
    // One that is empty, one of zeros, one that fills its clusters, one that ends in zeros, and one that --carve knows by itself.
    contents.extend([
        Vec::new(),
        vec![0; 5000],
        noise(0, 8192),
        [noise(0, 3000), vec![0; 2000]].concat(),
        archive(&[("f", "1")]),
    ]);
    let mut storage = Storage::new(sandbox.path("s"));
    storage.with(&["unix-access:0755"]).folder(8, 0, "d").file(8, "f0", &contents[0]).finish();
    for (number, content) in contents.iter().enumerate().skip(1) {
        storage.file(8, format!("f{number}"), content);
    }
    storage.snapshot_of_day(0);
    let mut all = ["db/main", "db/content", SNAPSHOT, "db/2016/01-01T03:00"]
        .map(|name| sandbox.read(format!("s/{name}")))
        .to_vec();
    all.extend(contents.iter().filter(|content| content_path(&storage.folder, content).exists()).cloned());
    (contents.into_iter().enumerate().map(|(number, content)| (format!("d/f{number}"), content)).collect(), all)
}

#[test]
fn an_ebakup_storage_comes_back_by_the_tables_with_its_dates() {
    let sandbox = Sandbox::new();
    let (files, all) = storage(&sandbox);
    for (records, cluster) in [(Records::Ext4, 1024), (Records::Ntfs, 4096)] {
        let disk = Partition::new(cluster).interleave(&all, 1).finish(records, 999 * 512);
        sandbox.write("disk", disk).ok(EXTRACT).says_nothing();
        assert!(sandbox.files("out") == files);
        sandbox.ok("diff <(fmtx snapshots --carve disk) <(fmtx snapshots s) && fmtx verify --carve disk/storage");
        sandbox.ok("fmtx detect -r --carve disk").prints("disk/storage: ebakup (a storage)\n");
    }
}

#[test]
fn without_tables_a_storage_comes_back_in_any_order_whatever_fills_its_slack() {
    let sandbox = Sandbox::new();
    let (files, mut all) = storage(&sandbox);
    for (cluster, has_stale_slack) in [(4096, false), (32768, false), (4096, true)] {
        let mut partition = Partition::new(cluster);
        for file in &all {
            let slack = file.len().next_multiple_of(cluster) - file.len();
            partition.put(&[&file[..], &noise(7, if has_stale_slack { slack } else { 0 })].concat());
            // A folder's cluster.
            partition.put(&noise(8, if has_stale_slack { 0 } else { 96 }));
        }
        let run = sandbox.write("disk", partition.finish(Records::None, 0)).sh(EXTRACT);
        assert!(sandbox.files("out") == files, "with {cluster}: {}", run.stderr);
        run.exits(0).says("2 ebakup snapshots, so they are taken as they follow each other");
        fastrand::Rng::with_seed(1).shuffle(&mut all);
    }
}

#[test]
fn a_snapshot_that_is_cut_or_has_lost_its_start_is_never_passed_over_in_silence() {
    let sandbox = Sandbox::new();
    let (files, all) = storage(&sandbox);
    let latest: Vec<_> = all[3].chunks(4096).collect();
    let disk = |blocks: &[&[u8]], records| {
        let mut partition = Partition::new(4096);
        partition.interleave(&all[..3], 99);
        for (block, content) in blocks.iter().zip(&all[4..]) {
            partition.put(block);
            partition.put(content);
        }
        for content in &all[4 + blocks.len()..] {
            partition.put(content);
        }
        partition.finish(records, 0)
    };
    sandbox.write("disk", disk(&latest, Records::None)).ok(EXTRACT);
    assert!(sandbox.files("out") == files);
    // The blocks after the lost one hold files of a folder that it defines.
    sandbox.write("disk", disk(&[&latest[..2], &latest[3..]].concat(), Records::None));
    sandbox.sh("fmtx list --carve disk/storage").exits(1).says("its entries are lost").shows("lost+found/8/f203");
    sandbox
        .write("disk", disk(&latest[3..], Records::Ntfs))
        .ok("fmtx list --carve disk/storage")
        .says("snapshot is lost in part");
}

#[test]
fn a_bad_block_of_a_carved_snapshot_costs_what_it_costs_in_a_folder() {
    let sandbox = Sandbox::in_memory();
    let (_, mut all) = storage(&sandbox);
    let sound = all[3].clone();
    type Flaw = fn(&mut [u8]);
    let flaws: [(&str, Flaw); 6] = [
        ("zeros", |block| block.fill(0)),
        ("noise", |block| block.copy_from_slice(&noise(99, 4096))),
        ("first sector", |block| block[..512].fill(0)),
        ("last sector", |block| block[3584..].fill(0)),
        ("first bit", |block| block[0] ^= 1),
        ("a later bit", |block| block[20] ^= 4),
    ];
    let trials = (0..sound.len() / 4096).flat_map(|block| flaws.map(|flaw| (block, flaw)));
    for (block, (name, flaw)) in sampled(5, trials) {
        all[3] = sound.clone();
        flaw(&mut all[3][block * 4096..][..4096]);
        sandbox.write("s/db/2016/01-01T03:00", &all[3]).sh("rm -rf whole; fmtx extract s -C whole").exits(1);
        for records in [Records::None, Records::Ext4] {
            let run = sandbox
                .write("disk", Partition::new(4096).put_each(&all).finish(records, 0))
                .sh("rm -rf out; fmtx extract --carve disk/storage -C out");
            assert!(
                run.code == 1 && sandbox.files("out") == sandbox.files("whole"),
                "{name} of {block}, {records:?}: {}",
                run.stderr
            );
        }
    }
}

#[test]
fn contents_that_end_in_zeros_are_found_among_thousands() {
    let sandbox = Sandbox::in_memory();
    let mut storage = Storage::new(sandbox.path("s"));
    // Two have zeros inside too, as a zip of Office has, and one ends as a tar does.
    let ending = |seed: u64| {
        [vec![0; 2], vec![0; 4], [&[0; 600][..], &[7; 900], &[0; 3]].concat(), vec![0; 9000]][seed as usize % 4].clone()
    };
    let contents: Vec<_> =
        (0..1500).map(|seed| [noise(seed, 100 + 13 * seed as usize), ending(seed)].concat()).collect();
    for (number, content) in contents.iter().chain([&noise(0, 4 << 20)]).enumerate() {
        storage.file(0, number.to_string(), content);
    }
    storage.finish();
    let mut partition = Partition::new(4096);
    partition.put_each(&["db/main", "db/content", SNAPSHOT].map(|name| sandbox.read(format!("s/{name}"))));
    for content in &contents {
        // The clusters of folders, and of a file that is no content.
        for other in [96, 96, 96, 96, 5000] {
            partition.put(&noise(8, other));
        }
        partition.put(content);
    }
    partition.put(&noise(0, 4 << 20));
    sandbox.write("disk", partition.finish(Records::None, 0)).ok(EXTRACT);
    assert_eq!(sandbox.names("out").len(), 1501);
}

#[test]
fn the_nameless_files_of_a_folder_are_one_store() {
    let sandbox = Sandbox::new();
    let keyed = "--key-file fixtures/atbak/key/exported.json";
    sandbox.ok(
        "mkdir -p in/{0,1}; n=0; for f in fixtures/atbak/key/store/??/*; do cp $f in/$((n % 2))/f$((n++)).bin; done",
    );
    sandbox.ok(&format!("fmtx extract --carve in {keyed} -C in/out; mv in/out .")).says_nothing();
    sandbox.assert_tree("out", "atbak/key/snapshot3.json", 1000);
    sandbox.ok(&format!("fmtx list -r in {keyed}")).says("--carve in place of -r");
    sandbox.sh("fmtx list --carve in").exits(4);

    let kiss = archive(&[("f", noise(1, 3000))]);
    sandbox
        .write("in/cut", &kiss[..2000])
        .write("in/dump", [&[0; 1024], &kiss[..]].concat())
        .write("in/packed", gzip(&kiss[..]));
    let found = sandbox
        .sh(&format!("fmtx detect -r --carve in {keyed} | cut -d : -f 1"))
        .exits(1)
        .says("1 packed file")
        .says("in/packed");
    found.prints("in/cut/0.kiss\nin/dump/1024.kiss\nin/store\n");
    sandbox.ok(&format!("fmtx verify --carve in/store {keyed}")).shows("37 intact");
    sandbox.sh("fmtx verify --carve in/cut/0.kiss").exits(1);
    sandbox.sh("mkdir none; fmtx list --carve none").exits(3).says("in its 0 files");

    let (files, all) = storage(&sandbox);
    for (number, file) in all.iter().rev().enumerate() {
        sandbox.write(format!("loose/{number}"), file);
    }
    sandbox.ok("fmtx extract --carve loose -C storage").says_nothing();
    assert!(sandbox.files("storage") == files);
}

#[test]
fn a_virtual_disk_is_refused_by_name_or_warned_of() {
    let sandbox = Sandbox::new();
    let kiss = archive(&[("f", "text")]);
    let run = |start: &[u8], rest: &[u8]| {
        sandbox
            .write("disk", [start, &vec![0; 512 - start.len()], rest].concat())
            .sh("fmtx cat --carve disk")
            .says("qemu-img convert")
    };
    run(b"QFI\xfb\0\0\0\x03", &noise(1, 9000)).exits(3).says("qcow2");
    run(b"QFI\xfb\0\0\0\x03", &kiss).exits(0).prints("text").says("may miss files");
    run(b"KDMV\x03\0\0\0\x01\0\x03\0", &kiss).exits(3).says("compressed VMDK");
}

#[test]
fn a_store_and_a_storage_that_were_written_side_by_side_survive_a_real_format() {
    const EXT4: &str =
        "mke2fs -qF -t ext4 -I 256 -i 4096 -b 1024 -E nodiscard,lazy_itable_init=1,lazy_journal_init=1 part";
    // A format overwrites the first few inodes or records, so other files take those.
    const WRITE: &str = "mkdir m/old{1..64}; for turn in {0..59}; do for n in {0..4}; do \
                         dd if=in/$n of=m/$n bs=8k skip=$turn seek=$turn count=1 conv=notrunc,fsync status=none; done; done; \
                         cp -r s/content m; find s/db -type f -exec sh -c 'cp $0 m/db$$' {} ';'";
    let sandbox = Sandbox::new();
    let (of_storage, _) = storage(&sandbox);
    let (of_store, objects) =
        objects(&[450_000, 400_000, 430_000, 380_000, 9000], [Form::ENCRYPTED, GZIPPED].into_iter());
    for (number, object) in objects.iter().enumerate() {
        sandbox.write(format!("in/{number}"), object);
    }
    for (format, mount) in
        [(EXT4, "mount -o loop,noinit_itable,nodelalloc part m"), ("mkntfs -QF -c 2048 part", "ntfs-3g part m")]
    {
        let script = |write: &str| {
            let lines = format!(
                "PATH=$PATH:/sbin:/usr/sbin; set -e; mkdir -p m; rm -f part; truncate -s 24M part; {format}; {mount}"
            );
            sandbox.write("script", format!("{lines}; {write}; umount m; sleep 0.5; {format}"));
            "unshare -m bash script &> /dev/null"
        };
        if sandbox.has("root, a loop device and ntfs-3g", script("true")) {
            sandbox.ok(script(WRITE));
            sandbox.ok("{ head -c 9728 /dev/zero; cat part; } > disk; rm -rf out; fmtx extract --no-history -r --carve disk --key-file key -C out");
            assert!(sandbox.files("out/store") == of_store && sandbox.files("out/storage") == of_storage, "{format}");
        }
    }
}
