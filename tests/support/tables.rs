//! A partition on which files were written side by side, and the records that ext4 or NTFS leave of them.

use std::ops::Range;

use super::noise;

/// Runs of clusters, in a file's order.
pub type Runs = Vec<Range<u64>>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Records {
    Ext4,
    /// The inodes are gone, and only the blocks of their extent trees are left.
    Ext4Blocks,
    Ntfs,
    None,
}

pub struct Partition {
    pub bytes: Vec<u8>,
    pub cluster: usize,
    /// Each file's size and runs.
    pub files: Vec<(u64, Runs)>,
}

impl Partition {
    pub fn new(cluster: usize) -> Self {
        Self { bytes: vec![0; 3 * cluster], cluster, files: Vec::new() }
    }

    /// Puts bytes at the next cluster, and gives their clusters.
    pub fn put(&mut self, bytes: &[u8]) -> Range<u64> {
        let start = self.bytes.len() / self.cluster;
        self.bytes.extend(bytes);
        self.bytes.resize(self.bytes.len().next_multiple_of(self.cluster), 0);
        start as u64..(self.bytes.len() / self.cluster) as u64
    }

    /// Writes each file in one piece.
    pub fn put_each(&mut self, files: &[Vec<u8>]) -> &mut Self {
        for file in files {
            let run = self.put(file);
            self.files.push((file.len() as u64, vec![run]));
        }
        self
    }

    /// Writes the files in turns of `turn` clusters, each followed by a cluster of noise.
    pub fn interleave(&mut self, files: &[Vec<u8>], turn: usize) -> &mut Self {
        let first = self.files.len();
        self.files.extend(files.iter().map(|file| (file.len() as u64, Vec::new())));
        let mut chunks: Vec<_> = files.iter().map(|file| file.chunks(turn * self.cluster)).collect();
        while chunks.iter().any(|left| left.len() > 0) {
            for (number, chunk) in
                chunks.iter_mut().enumerate().filter_map(|(number, left)| Some((number, left.next()?)))
            {
                let run = self.put(chunk);
                self.put(&noise(run.start, self.cluster));
                self.files[first + number].1.push(run);
            }
        }
        self
    }

    /// The disk, on which the partition starts at `origin`. Nothing on it says so.
    pub fn finish(&mut self, records: Records, origin: usize) -> Vec<u8> {
        let mut table = Vec::new();
        for (number, (size, runs)) in self.files.clone().into_iter().enumerate() {
            match records {
                Records::Ext4 => table.extend(self.inode(size, &runs)),
                Records::Ext4Blocks => drop(self.inode(size, &runs)),
                Records::Ntfs => table.extend(ntfs_records(64 + 99 * number as u64, size, &runs)),
                Records::None => {}
            }
        }
        self.put(&table);
        [&vec![0; origin][..], &self.bytes].concat()
    }

    /// Also writes the blocks of its tree, if it has over four runs.
    fn inode(&mut self, size: u64, runs: &[Range<u64>]) -> Vec<u8> {
        let capacity = (self.cluster.min(4096) - 12) / 12;
        let mut entries = ext4_extents(runs);
        let mut depth = 0;
        while entries.len() > 4 {
            let mut above = Vec::new();
            for group in entries.chunks(capacity) {
                let block = self.put(&ext4_node(group, capacity, depth)).start;
                above.push([&group[0][..4], &block.to_le_bytes()].concat());
            }
            entries = above;
            depth += 1;
        }
        ext4_inode(size, &ext4_node(&entries, 4, depth))
    }
}

fn places(runs: &[Range<u64>]) -> impl Iterator<Item = (u64, &Range<u64>)> {
    runs.iter().scan(0, |place, run| Some((std::mem::replace(place, *place + run.end - run.start), run)))
}

pub fn ext4_extents(runs: &[Range<u64>]) -> Vec<Vec<u8>> {
    let entry = |(place, run): (u64, &Range<u64>)| {
        [place as u32, (run.end - run.start) as u32, run.start as u32].map(u32::to_le_bytes).concat()
    };
    places(runs).map(entry).collect()
}

pub fn ext4_node(entries: &[Vec<u8>], capacity: usize, depth: u16) -> Vec<u8> {
    [[0xf30a, entries.len() as u16, capacity as u16, depth, 0, 0].map(u16::to_le_bytes).concat(), entries.concat()]
        .concat()
}

pub fn ext4_inode(size: u64, root: &[u8]) -> Vec<u8> {
    let mut inode = [&b"\xa4\x81\0\0"[..], &(size as u32).to_le_bytes(), &[0; 32], root].concat();
    inode.resize(256, 0);
    inode
}

/// A base record, and an extension record for every 40 runs after its own, the last of those first.
pub fn ntfs_records(number: u64, size: u64, runs: &[Range<u64>]) -> Vec<u8> {
    let placed: Vec<_> = places(runs).collect();
    let mut records = Vec::new();
    for (part, group) in placed.chunks(40).enumerate().rev() {
        let mut data = [&[0x80, 0, 0, 0, 0, 0, 0, 0, 1][..], &[0; 7]].concat();
        data.extend([group[0].0, 0, 64, 0, if part == 0 { size } else { 0 }, 0].map(u64::to_le_bytes).concat());
        let mut before = 0;
        for (_, run) in group {
            let distance = run.start as i32 - std::mem::replace(&mut before, run.start as i32);
            data.extend([&[0x44][..], &((run.end - run.start) as u32).to_le_bytes(), &distance.to_le_bytes()].concat());
        }
        data.resize((data.len() + 1).next_multiple_of(8), 0);
        let length = data.len() as u32;
        data[4..8].copy_from_slice(&length.to_le_bytes());
        let list =
            if part == 0 && runs.len() > 40 { [0x20, 16, 0, 0].map(u32::to_le_bytes).concat() } else { Vec::new() };
        let base = if part == 0 { 0 } else { 7 << 48 | number };
        records.extend(ntfs_record(number + part as u64, base, &[list, data].concat()));
    }
    records
}

pub fn ntfs_record(number: u64, base: u64, attributes: &[u8]) -> Vec<u8> {
    let mut record = [&b"FILE\x30\0\x03\0"[..], &[0; 12], &[56, 0], &[0; 10], &base.to_le_bytes(), &[0; 4]].concat();
    record.extend([&(number as u32).to_le_bytes()[..], b"MK\0\0\0\0\0\0", attributes, &[0xff; 4]].concat());
    record.resize(1024, 0);
    for (end, kept) in [(510, 50), (1022, 52)] {
        record.copy_within(end..end + 2, kept);
        record[end..end + 2].copy_from_slice(b"MK");
    }
    record
}
