//! Images of QL media.

/// 1987-03-04T05:06:07Z.
pub const TIME: u32 = 825_829_567;

pub fn entry(name: &[u8], size: usize, kind: u8, id: usize) -> Vec<u8> {
    let mut entry = vec![0; 64];
    entry[..4].copy_from_slice(&(size as u32 + 64).to_be_bytes());
    (entry[5], entry[15]) = (kind, name.len() as u8);
    entry[16..16 + name.len()].copy_from_slice(name);
    entry[52..56].copy_from_slice(&TIME.to_be_bytes());
    entry[58..60].copy_from_slice(&(id as u16).to_be_bytes());
    entry
}

/// The byte order of a checksum, where there is one.
type Sum = Option<fn(u16) -> [u8; 2]>;

#[derive(Clone)]
pub struct Sector {
    pub header: [u8; 2],
    pub data: Vec<u8>,
    pub is_bad: bool,
}

/// Sector 0 is the map.
pub struct Cartridge(pub Vec<Sector>);

impl Cartridge {
    pub fn new(files: &[(&str, &[u8])]) -> Self {
        let mut tape = Self(vec![Sector { header: [0xfd, 0], data: [0xaa, 0x55].repeat(256), is_bad: false }; 255]);
        tape.0[0].data = [&[0xf8, 0][..], &[0xfd, 0].repeat(255)].concat();
        let entries: Vec<_> = files.iter().map(|(name, content)| entry(name.as_bytes(), content.len(), 0, 0)).collect();
        tape.store(0, &[entry(b"", 64 * files.len(), 0, 0), entries.concat()].concat());
        for (number, (entry, (_, content))) in (1..).zip(entries.iter().zip(files)) {
            tape.store(number, &[entry, *content].concat());
        }
        tape
    }

    /// As the driver does: each block in the first free sector 13 or more below the last.
    pub fn store(&mut self, file: u8, stored: &[u8]) {
        let mut sector = 250;
        for (block, data) in (0..).zip(stored.chunks(512)) {
            sector = (0..255)
                .map(|step| (sector + 510 - 13 - step) % 255)
                .find(|&sector| self.0[0].data[2 * sector] == 0xfd)
                .unwrap();
            self.0[0].data[2 * sector..][..2].copy_from_slice(&[file, block]);
            self.0[sector].header = [file, block];
            self.0[sector].data[..data.len()].copy_from_slice(data);
        }
    }

    pub fn sector_of(&self, file: u8, block: u8) -> usize {
        self.0[0].data.chunks(2).position(|pair| pair == [file, block]).unwrap()
    }

    pub fn block(&mut self, file: u8, block: u8) -> &mut Sector {
        let sector = self.sector_of(file, block);
        &mut self.0[sector]
    }

    /// For one of the first seven files.
    pub fn delete(&mut self, file: u8) {
        self.block(0, 0).data[64 * usize::from(file)..][..16].fill(0);
        for pair in self.0[0].data.chunks_mut(2).filter(|pair| pair[0] == file) {
            pair.copy_from_slice(&[0xfd, 0]);
        }
    }

    /// `offsets` are those of the sector header, the block header and the data.
    fn records(&self, size: usize, offsets: [usize; 3], sums: [Sum; 3]) -> Vec<u8> {
        let mut image = Vec::new();
        for (number, sector) in self.0.iter().enumerate().rev() {
            let (mut record, header) = (vec![0; size], [&[0xff, number as u8][..], b"sample    \x12\x34"].concat());
            for ((part, offset), order) in
                [&header[..], &sector.header, &sector.data].into_iter().zip(offsets).zip(sums)
            {
                let sum = part.iter().fold(0x0f0f, |sum: u16, &byte| sum.wrapping_add(byte.into()));
                let sum = order.map_or(Vec::new(), |order| order(sum + u16::from(sector.is_bad)).into());
                record[offset..][..part.len() + sum.len()].copy_from_slice(&[part, &sum].concat());
            }
            image.extend(record);
        }
        image
    }

    pub fn qlay(&self) -> Vec<u8> {
        self.records(686, [12, 40, 52], [Some(u16::to_le_bytes); 3])
    }

    pub fn mdi(&self) -> Vec<u8> {
        self.records(534, [0, 16, 20], [Some(u16::to_be_bytes); 3])
    }

    pub fn dump(&self, version: u8) -> Vec<u8> {
        let size = 526 + 2 * u16::from(version);
        let sum: Sum = (version == 2).then_some(u16::to_be_bytes);
        let start = [
            &b"Mdv*Dump\0\0\0\0\0\0\0\x2e"[..],
            &size.to_be_bytes(),
            &[255, 255],
            &[0; 19],
            &[version, 0, 16, 0, 0, 0, 14],
        ];
        [start.concat(), self.records(size.into(), [0, 14, 16], [None, None, sum])].concat()
    }
}

#[derive(Clone, Copy)]
pub struct Floppy {
    pub sector: usize,
    pub per_track: usize,
    pub sides: usize,
    pub per_group: usize,
    pub cylinders: usize,
    /// Each file starts with a copy of its entry, as older drivers leave it.
    pub repeats_entries: bool,
}

impl Floppy {
    pub const DD: Self =
        Self { sector: 512, per_track: 9, sides: 2, per_group: 3, cylinders: 80, repeats_entries: false };
    pub const HD: Self = Self { per_track: 18, ..Self::DD };
    pub const ED: Self = Self { sector: 2048, per_track: 10, per_group: 1, ..Self::DD };
    pub const SINGLE_SIDED: Self = Self { sides: 1, ..Self::DD };

    /// `edit` may change the map, a file and a block number for each group, and the root directory.
    pub fn image(self, files: &[(&str, &[u8])], edit: impl FnOnce(&mut [(usize, usize)], &mut [u8])) -> Vec<u8> {
        let (per_cylinder, group) = (self.sides * self.per_track, self.per_group * self.sector);
        let (interleave, skew) = if self.per_track == 9 { (3, 5) } else { (2, 2) };
        let sectors = self.cylinders * per_cylinder;
        let entries = files
            .iter()
            .enumerate()
            .flat_map(|(place, (name, content))| entry(name.as_bytes(), content.len(), 0, place + 2));
        let root: Vec<_> = [0; 64].into_iter().chain(entries).collect();
        let map_groups = (96 + 3 * sectors / self.per_group).div_ceil(group);
        let (mut map, mut logical) =
            (Vec::from_iter((0..map_groups).map(|block| (0xf80, block))), vec![0; map_groups * group]);
        let leading = root.chunks(64).skip(1).map(|entry| if self.repeats_entries { entry } else { &[0; 64] });
        let stored = leading.zip(files).map(|(leading, (_, content))| [leading, *content].concat());
        for (number, stored) in [root.clone()].into_iter().chain(stored).enumerate() {
            map.extend((0..stored.len().div_ceil(group)).map(|block| (number, block)));
            logical.extend(stored);
            logical.resize(map.len() * group, 0);
        }
        map.resize(sectors / self.per_group, (0xfdf, 0xfff));
        logical.resize(sectors * self.sector, b'0');
        edit(&mut map, &mut logical[map_groups * group..][..root.len()]);

        let mut order = Vec::new();
        for (first, side) in (0..interleave).flat_map(|first| (0..self.sides).map(move |side| (first, side))) {
            order.extend((first..self.per_track).step_by(interleave).map(|sector| (side << 7 | sector) as u8));
        }
        let numbers = [
            0,
            sectors,
            sectors,
            self.per_track,
            per_cylinder,
            self.cylinders,
            self.per_group,
            root.len() / self.sector,
            root.len() % self.sector,
            skew,
        ];
        let magic = if self.per_track == 9 { b"QL5A" } else { b"QL5B" };
        let mut header = [
            &magic[..],
            b"sample    \0\0\0\0\0\0",
            numbers.map(|number| (number as u16).to_be_bytes()).as_flattened(),
            &order,
        ]
        .concat();
        header.resize(96, 0);
        header.extend(
            map.iter().flat_map(|&(file, block)| ((file << 12 | block) as u32).to_be_bytes().into_iter().skip(1)),
        );
        logical[..header.len()].copy_from_slice(&header);
        let mut image = vec![0; logical.len()];
        for (number, bytes) in logical.chunks(self.sector).enumerate() {
            let (cylinder, place) = (number / per_cylinder, usize::from(order[number % per_cylinder]));
            let sector = cylinder * per_cylinder
                + (place >> 7) * self.per_track
                + ((place & 127) + cylinder * skew) % self.per_track;
            image[sector * self.sector..][..self.sector].copy_from_slice(bytes);
        }
        image
    }
}

pub const GROUP: usize = 2048;

/// A hard disk whose files lie one after another, with the root directory last.
pub struct HardDisk {
    pub bytes: Vec<u8>,
    /// Each file's first group, and the root's.
    pub firsts: Vec<usize>,
}

impl HardDisk {
    pub fn new(files: &[(impl AsRef<str>, impl AsRef<[u8]>)], groups: usize) -> Self {
        let mut disk = Self { bytes: vec![0; groups * GROUP], firsts: Vec::new() };
        let (mut next, mut root) = (disk.chain(0, 64 + 2 * groups), vec![0; 64]);
        for (name, content) in files {
            root.extend(entry(name.as_ref().as_bytes(), content.as_ref().len(), 0, next));
            next = disk.store(next, &[&[0; 64], content.as_ref()].concat());
        }
        let first_free = disk.store(next, &root);
        disk.chain(first_free, (groups - first_free) * GROUP);
        disk.bytes[..4].copy_from_slice(b"QLWA");
        for (offset, number) in
            [(34, GROUP / 512), (42, groups), (44, groups - first_free), (50, first_free), (52, next)]
        {
            disk.set(offset, number);
        }
        disk.bytes[54..58].copy_from_slice(&(root.len() as u32).to_be_bytes());
        disk
    }

    fn store(&mut self, first: usize, stored: &[u8]) -> usize {
        self.firsts.push(first);
        self.bytes[first * GROUP..][..stored.len()].copy_from_slice(stored);
        self.chain(first, stored.len())
    }

    fn chain(&mut self, first: usize, length: usize) -> usize {
        let end = first + length.div_ceil(GROUP);
        for group in first + 1..end {
            self.link(group - 1, group);
        }
        end
    }

    pub fn set(&mut self, offset: usize, number: usize) {
        self.bytes[offset..offset + 2].copy_from_slice(&(number as u16).to_be_bytes());
    }

    pub fn link(&mut self, group: usize, next: usize) {
        self.set(64 + 2 * group, next);
    }

    /// The offset of the entry of this file.
    pub fn slot(&self, file: usize) -> usize {
        self.firsts.last().unwrap() * GROUP + 64 * (file + 1)
    }
}
