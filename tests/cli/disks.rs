//! Disks and their images as INPUT: partition tables, and FAT, exFAT, NTFS and ext4 with and without damage.

use crate::sandbox::{PROJECT, Run, Sandbox};
use crate::support::kiss::archive;
use crate::support::noise;
use crate::support::qlmedia::{Floppy, HardDisk};
use crate::support::sweep::sampled;
use crate::support::tables::{Partition, Records};
use crate::support::tracks::{Read, Tracks};
use crate::target_disks::{NTFS, on_disk};

pub const IMAGES: [&str; 8] = ["exfat", "fat12", "fat16", "fat32", "ntfs", "ext2", "ext4", "ext4-unplugged"];
const EXTRACT: &str = "rm -rf out; fmtx extract disk -C out --json";
const TOOLS: &str = "PATH=$PATH:/sbin:/usr/sbin";

/// A sandbox with the image as `disk`.
fn with_image(name: &str) -> Sandbox {
    let sandbox = Sandbox::in_memory();
    sandbox.write("disk", image(name));
    sandbox
}

pub fn image(name: &str) -> Vec<u8> {
    let packed = std::fs::File::open(format!("{PROJECT}/fixtures/disks/{name}.img.xz")).unwrap();
    liblzma::decode_all(packed).unwrap()
}

#[track_caller]
fn restores_all(sandbox: &Sandbox, line: &str) -> Run {
    let run = sandbox.sh(line);
    sandbox.assert_tree("out", "ebakup/snapshot3.json", 0);
    run
}

fn has_tool(sandbox: &Sandbox, tool: &str) -> bool {
    sandbox.has(tool, &format!("{TOOLS}; command -v {tool}"))
}

fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[test]
fn the_one_store_on_each_file_system_is_restored() {
    for name in IMAGES {
        let sandbox = with_image(name);
        restores_all(&sandbox, EXTRACT).exits(0).says_nothing();
        sandbox.ok("fmtx detect -r disk").prints("disk/Backups/store: ebakup (a storage)\n");
        sandbox.ok("diff <(fmtx snapshots disk/Backups/store) <(gzip -1 < disk | fmtx snapshots -)").says_nothing();
        sandbox.ok("mkdir d && mv disk d/nameless && fmtx list -r d").shows("nameless/Backups/store/notes/todo.txt");
        if sandbox.has_program("zip") {
            sandbox.ok("zip -q1 d.zip d/nameless && tar cf d.tar d && fmtx list d.zip && fmtx list d.tar");
        }
    }
}

#[test]
fn the_readme_line_for_a_failing_disk_restores_a_backup_and_names_the_one_bad_file() {
    let readme = std::fs::read_to_string(format!("{PROJECT}/README.md")).unwrap();
    let row = readme.lines().find(|line| line.starts_with("| What is left on a failing disk")).unwrap();
    let commands: Vec<_> = row.split('`').skip(1).step_by(2).collect();
    let line = commands.join("; ").replace("/dev/sdb", "-q --test-mode=../flaws ../disk");
    for name in sampled(4, ["exfat", "fat32", "ntfs", "ext4"]) {
        let sandbox = with_image(name);
        let largest = sandbox.ok("cat $(find fixtures/ebakup/storage/content -size +80k)").stdout;
        let at = memchr::memmem::find(&sandbox.read("disk"), &largest[..512]).unwrap();
        sandbox.write("flaws", format!("0 +\n0 {at} +\n{at} 512 -\n{} 999999999 +\n", at + 512));
        if sandbox.has_program("ddrescue") {
            sandbox
                .sh(&format!("mkdir out && cd out && {line}"))
                .exits(1)
                .says("not rescued by ddrescue (512 bytes: 0..512)");
            let restored = sandbox.files("out");
            let (_, partial) = restored.iter().find(|(path, _)| path.ends_with(".partial")).unwrap();
            assert!(partial[512..] == largest[512..] && restored.len() > 280);
        }
    }
}

#[test]
fn partitions_are_numbered_as_linux_does_for_each_table_and_sector_size() {
    let sandbox = with_image("fat12");
    if !has_tool(&sandbox, "fdisk") {
        return;
    }
    // Each ends in the partition for the file system, which starts 4 MiB into the disk. The one before holds an archive.
    let layouts = [
        ("o n p 2 {2} +1M n p 4 {4} +2M", "p2", "p4"),
        ("o n e 1 {1} +7M n l {2} +512K n l {4} +2M", "p5", "p6"),
        ("g n 3 {2} +1M n 7 {4} +2M", "p3", "p7"),
    ];
    for (size, (keys, raw, own)) in [512, 4096].into_iter().flat_map(|size| layouts.map(|layout| (size, layout))) {
        let keys = [1, 2, 4]
            .iter()
            .fold(keys.to_owned(), |keys, mib| keys.replace(&format!("{{{mib}}}"), &((mib << 20) / size).to_string()));
        sandbox.ok(&format!(
            "{TOOLS}; rm -f whole; truncate -s 10M whole; printf '%s\\n' {keys} w | fdisk -b {size} whole && \
             dd if=disk of=whole bs=1M seek=4 conv=notrunc"
        ));
        restores_all(&sandbox, "rm -rf out; fmtx extract whole -C out").exits(0).says_nothing();
        restores_all(&sandbox, &format!("rm -rf out; fmtx extract --carve whole/{own}/storage -C out")).exits(0);
        sandbox.ok("dd if=fixtures/sample.kiss of=whole bs=1M seek=2 conv=notrunc");
        sandbox.sh("fmtx list whole").exits(3).says(&format!("whole/{raw}, whole/{own}/Backups/store"));
        sandbox.sh("truncate -s 3M whole; fmtx list --json whole").exits(1).says("files may be missing");
    }
}

#[test]
fn empty_partitions_are_no_damage() {
    for name in ["mbr", "gpt"] {
        let run = with_image(name).sh("fmtx list disk").exits(3).says("nothing that fmtx reads").says("--carve");
        assert!(!run.stderr.contains("damaged"), "{}", run.stderr);
    }
}

#[test]
fn a_lost_table_or_first_record_is_read_from_its_copy() {
    for name in ["exfat", "fat32", "ntfs"] {
        let sandbox = with_image(name);
        sandbox.change("disk", |disk| disk[..512].fill(0));
        restores_all(&sandbox, EXTRACT).exits(1).finds("corrupt repaired");
    }
    for (name, offset) in [("fat12", 512), ("ntfs", 16 << 10)] {
        let sandbox = with_image(name);
        sandbox.change("disk", |disk| disk[offset..][..1024].fill(0));
        restores_all(&sandbox, EXTRACT).exits(1).finds("corrupt repaired");
    }
    let sandbox = Sandbox::in_memory();
    if has_tool(&sandbox, "sfdisk") && has_tool(&sandbox, "mke2fs") {
        sandbox.ok(&format!(
            "{TOOLS}; truncate -s 22M disk; printf 'label: gpt\\n2048,40960\\n' | sfdisk -q disk && \
             mke2fs -qF -t ext4 -b 1024 -d fixtures/ebakup/storage -E offset=1048576 disk 20M"
        ));
        sandbox.change("disk", |disk| {
            disk[..4096].fill(0);
            disk[1 << 20..][..4096].fill(0);
        });
        restores_all(&sandbox, EXTRACT).exits(1).finds("corrupt repaired");
        let run = sandbox.sh("fmtx list disk").says("the partition table is damaged").says("the superblock is damaged");
        assert_eq!(run.stderr.matches("its copy is used").count(), 3);
    }
}

#[test]
fn a_bad_sector_in_a_folder_costs_only_the_entries_in_it() {
    for name in ["exfat", "fat16", "ntfs", "ext2", "ext4"] {
        let sandbox = with_image(name);
        let needle = if name.starts_with("ext") { b"40.jpg".into() } else { utf16("40.jpg") };
        sandbox.change("disk", |disk| {
            for sector in disk.chunks_mut(512).filter(|sector| memchr::memmem::find(sector, &needle).is_some()) {
                sector.fill(0);
            }
        });
        restores_all(&sandbox, EXTRACT).exits(1).finds("corrupt incomplete").shows("--carve");
        let is_listed = "fmtx list \"disk/Photos/A holiday at the sea, picture $n.jpg\" 2>&1 | grep 'not in a format'";
        let left = sandbox.sh(&format!("for n in {{100..179}}; do {is_listed}; done")).text().lines().count();
        assert!((55..80).contains(&left), "{name}: {left}");
    }
}

#[test]
fn carving_follows_a_fat_whose_boot_sector_and_folders_are_gone() {
    for name in ["exfat", "fat32"] {
        let sandbox = with_image(name);
        let needle = if name == "exfat" { utf16("Backups") } else { b"BACKUPS ".into() };
        sandbox.change("disk", |disk| {
            let root = memchr::memmem::find(disk, &needle).unwrap() / 512 * 512;
            disk[root..][..512].fill(0);
            disk[..512].fill(0);
            disk.splice(..0, vec![0; 77 * 512]);
        });
        sandbox.sh("fmtx list disk").exits(3).says("--carve");
        restores_all(&sandbox, "fmtx extract --carve disk -C out").exits(0);
    }
}

#[test]
fn every_layout_of_ext_is_read() {
    let sandbox = Sandbox::in_memory();
    // Long enough for doubly indirect blocks, and sparse in between.
    let content = [noise(1, 300_000), vec![0; 400_000], noise(2, 9000), vec![0; 70_000]].concat();
    sandbox.write("in/d/large.kiss", archive(&[("f", &content)]));
    let layouts = [
        "-t ext2 -r 0",
        "-t ext3 -b 4096 -I 128",
        "-t ext4 -b 65536 -O ^has_journal",
        "-t ext4 -b 1024 -O bigalloc",
        "-t ext4 -b 1024 -g 256 -N 512 -O meta_bg,^resize_inode,^flex_bg",
        "-t ext4 -O inline_data,large_dir,metadata_csum_seed,^64bit",
    ];
    sandbox.ok("mkdir in/a; touch in/a/{1..300}; ln -s d in/link");
    for layout in layouts.into_iter().filter(|_| has_tool(&sandbox, "mke2fs")) {
        sandbox.ok(&format!("{TOOLS}; rm -f disk; mke2fs -qF -N 512 {layout} -d in disk 32M"));
        assert!(sandbox.ok("fmtx cat disk f").says_nothing().stdout == content, "{layout}");
    }
}

#[test]
fn ntfs_gives_a_file_of_many_pieces_and_names_one_that_it_has_compressed() {
    let sandbox = Sandbox::new();
    let content = noise(1, 3 << 20);
    sandbox.write("a.kiss", archive(&[("f", &content)]));
    // Written backwards, it needs several records for its runs.
    let write = "for n in $(seq 768 -1 0); do dd if=a.kiss of=m/a.kiss bs=4k skip=$n seek=$n count=1 conv=notrunc,fsync status=none; done";
    if let Some(run) = on_disk(&sandbox, NTFS, &format!("{write}; sync m; cp disk copy")) {
        run.exits(0);
        assert!(sandbox.ok("fmtx cat copy f").says_nothing().stdout == content);
        sandbox.change("copy", |disk| {
            for at in
                Vec::from_iter(memchr::memmem::find_iter(disk, b"\x80\0\0\0")).into_iter().filter(|at| at % 8 == 0)
            {
                let is_large_content = disk[at + 8] == 1
                    && (3 << 20..4 << 20).contains(&u32::from_le_bytes(disk[at + 48..][..4].try_into().unwrap()));
                disk[at + 12] |= u8::from(is_large_content);
            }
        });
        sandbox
            .sh("fmtx list copy")
            .exits(3)
            .says("a.kiss: cannot read: NTFS has compressed it")
            .says("mount the disk");
    }
}

#[test]
fn a_store_is_found_by_its_folders_and_anything_else_by_its_content() {
    let sandbox = Sandbox::in_memory();
    if !has_tool(&sandbox, "mke2fs") {
        return;
    }
    let list = |change: &str| {
        sandbox.sh(&format!("{TOOLS}; {change}; rm -f disk; mke2fs -qF -d in disk 4M > /dev/null; fmtx list disk"))
    };
    list("mkdir in").exits(3).says("--carve");
    list("tar czf in/old.tgz -C fixtures sample.atbak").exits(0).shows("new.txt");
    list("cp -r fixtures/sample-ebakup in/s").exits(0).shows("hello.txt").says("not opened: 1 packed file");
    sandbox.ok("fmtx list -r disk").shows("new.txt").shows("hello.txt");
    list("cp fixtures/sample.kiss in").exits(3).says("several things").says("disk/s, disk/sample.kiss");
}

#[test]
fn a_disk_is_a_copy_of_a_folder_or_of_another_kind_of_disk() {
    let sandbox = with_image("exfat");
    sandbox.write("other", image("ntfs"));
    let largest = sandbox.ok("cat $(find fixtures/ebakup/storage/content -size +80k)").stdout;
    sandbox.change("disk", |disk| {
        let at = memchr::memmem::find(disk, &largest[..512]).unwrap();
        disk[at..][..512].fill(0);
    });
    for copies in ["disk --with other", "disk --with fixtures/ebakup/storage"] {
        restores_all(&sandbox, &format!("rm -rf out; fmtx extract {copies} -C out")).exits(1).loses_nothing();
    }
    restores_all(&sandbox, "rm -rf out; fmtx extract fixtures/ebakup/storage --with disk -C out")
        .exits(0)
        .says_nothing();
}

#[test]
fn other_disks_are_named_with_what_to_do() {
    let kinds: [(usize, &[u8], &str, &str); 10] = [
        (0, b"LUKS\xba\xbe\0\x02", "LUKS", "cryptsetup open"),
        (3, b"-FVE-FS-", "BitLocker", "bitlk"),
        (0, b"EVF\t\r\n\xff\0", "E01", "ewfexport"),
        (0, b"partclone-image\0", "partclone", "partclone.restore"),
        (0, b"XFSB", "XFS", "read-only"),
        (32, b"NXSB", "APFS", "read-only"),
        (512, b"LABELONE", "LVM", "vgchange"),
        (1024, b"H+\0\x04", "HFS+", "read-only"),
        (65600, b"_BHRfS_M", "btrfs", "read-only"),
        (132 << 10, b"\x0c\xb1\xba\0", "ZFS", "read-only"),
    ];
    let sandbox = Sandbox::new();
    for (offset, magic, name, advice) in kinds {
        let mut partition = vec![0; 300 << 10];
        partition[offset..][..magic.len()].copy_from_slice(magic);
        let mut table = [&[0; 450][..], &[0x83, 0, 0, 0, 1, 0, 0, 0, 0x58, 2]].concat();
        table.resize(510, 0);
        sandbox.write("part", &partition).write("disk", [&table[..], b"\x55\xaa", &partition].concat());
        for input in ["part", "disk"] {
            sandbox.sh(&format!("fmtx list {input}")).exits(3).says(name).says(advice);
        }
    }
}

#[test]
fn a_carved_ql_image_comes_back_by_its_inode_though_it_is_sparse_and_in_pieces() {
    let sandbox = Sandbox::in_memory();
    let content = noise(1, 90_000);
    let files = [("letter", &content[..])];
    let floppy = Floppy::DD.image(&files, |_, _| ());
    let imd = Tracks(Floppy::DD, &floppy, &|_| Read::Sound).imd();
    // Unused sectors are zeros, so that the file's end is sparse too.
    let blanked = |mut image: Vec<u8>| {
        let length = image.len();
        image[length - 16_384..].fill(0);
        image
    };
    let images = [blanked(floppy), imd, blanked(HardDisk::new(&files, 300).bytes)];
    for image in images.into_iter().filter(|_| has_tool(&sandbox, "debugfs")) {
        // It starts in the gap that a deleted file has left, and has too few extents for a block of its own.
        sandbox.write("filler", noise(3, 30_000)).write("image", image);
        sandbox.write("steps", "write filler 1\nwrite filler 2\nrm 1\nwrite image image\n");
        sandbox.ok(&format!("{TOOLS}; fallocate -d image; rm -f disk; mke2fs -qF -t ext4 -b 1024 -O ^has_journal disk 6M && debugfs -w -f steps disk"));
        assert!(sandbox.ok("fmtx cat --carve disk letter").stdout == content);
    }
}

#[test]
fn a_deleted_file_that_started_where_a_carved_image_lies_does_not_spoil_it() {
    let content = noise(1, 90_000);
    let mut partition = Partition::new(1024);
    partition.put_each(&[Floppy::DD.image(&[("letter", &content)], |_, _| ())]);
    let start = partition.files[0].1[0].start;
    partition.files.push((200 << 10, vec![start..start + 20, start + 40..start + 220]));
    // The superblock states the partition.
    let mut disk = partition.finish(Records::Ext4, 0);
    disk[1024..2048].copy_from_slice(&image("ext4")[1024..2048]);
    let run = Sandbox::new().write("disk", disk).ok("fmtx cat --carve disk letter").says_nothing();
    assert!(run.stdout == content);
}

#[test]
#[cfg(target_os = "linux")]
fn a_bad_sector_under_a_mounted_file_system_costs_one_page_and_few_reads() {
    use crate::bad_sectors::{BadSectors, PAGE};
    let sandbox = Sandbox::new();
    sandbox.write("in/a.kiss", archive(&[("f", noise(1, 9 << 20))]));
    let make = format!(
        "{TOOLS}; mkdir m; mke2fs -qF -t ext4 -b 4096 -O ^has_journal -d in disk 32M && unshare -m mount -o loop,ro disk m"
    );
    if !BadSectors::are_available(&sandbox) || !sandbox.has("root and a loop device", &make) {
        return;
    }
    let block: u64 = sandbox.ok(&format!("{TOOLS}; debugfs -R 'bmap a.kiss 1981' disk")).text().trim().parse().unwrap();
    let disk = BadSectors::new(&sandbox, "disk", block * PAGE..(block + 1) * PAGE);
    let line = "unshare -m sh -c 'mount -o loop,ro disk m; fmtx verify m/a.kiss; umount m'; sleep 0.5";
    sandbox.sh(line).says("(4096 bytes: ");
    let failed = disk.counts.failed_reads.load(std::sync::atomic::Ordering::Relaxed);
    assert!(failed <= 20, "{failed}");
}

#[test]
#[cfg(target_os = "linux")]
fn a_device_that_is_unplugged_is_an_outage_and_no_loss() {
    let sandbox = Sandbox::new();
    let members: Vec<_> = (0..40).map(|number| (number.to_string(), noise(number, 1 << 20))).collect();
    sandbox.write("in/a.kiss", archive(&members));
    let make = format!("{TOOLS}; mke2fs -qF -t ext4 -d in disk 64M && losetup -d $(losetup -f --show disk)");
    if sandbox.has("root and a loop device", &make) {
        // The pipe holds fmtx up until the device has shrunk to nothing, as an unplugged one does.
        let unplug = "head -c 2M > /dev/null; truncate -s 0 disk; losetup -c $device; cat > /dev/null";
        let line = format!(
            "{TOOLS}; device=$(losetup -f --show disk); trap 'losetup -d $device' EXIT; fmtx export $device | {{ {unplug}; }}"
        );
        let run = sandbox.sh(&line).exits(3).says("seems to be gone");
        assert_eq!(run.stderr.matches("fmtx: ").count(), 1, "{}", run.stderr);
    }
}
