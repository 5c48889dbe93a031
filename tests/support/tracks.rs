//! Track images of a floppy, made from its raw image.

use super::qlmedia::Floppy;

/// What a tool made of a sector.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Read {
    Sound,
    /// With a wrong byte, which the CRC shows.
    Garbled,
    /// Its ID field is there, and its data field is not.
    NoData,
    /// Its ID field is not there.
    NoId,
}

/// A floppy, its raw image, and what became of each sector of that.
pub struct Tracks<'a>(pub Floppy, pub &'a [u8], pub &'a dyn Fn(usize) -> Read);

fn crc(bytes: &[u8]) -> [u8; 2] {
    let shift = |crc: u16, _| crc << 1 ^ if crc >> 15 == 1 { 0x1021 } else { 0 };
    bytes.iter().fold(0xffff, |crc, &byte| (0..8).fold(crc ^ u16::from(byte) << 8, shift)).to_be_bytes()
}

#[derive(Default)]
struct Cells(Vec<bool>);

impl Cells {
    fn write(&mut self, bytes: &[u8]) {
        for bit in bytes.iter().flat_map(|byte| (0..8).rev().map(move |place| byte >> place & 1 == 1)) {
            self.0.extend([!bit && self.0.last() != Some(&true), bit]);
        }
    }

    fn field(&mut self, mark: u8, bytes: &[u8], is_garbled: bool) {
        self.write(&[0; 12]);
        self.0.extend((0..48).rev().map(|place| 0x4489_4489_4489_u64 >> place & 1 == 1));
        let mut field = [&[mark], bytes, &crc(&[&[0xa1, 0xa1, 0xa1, mark], bytes].concat())].concat();
        field[3] ^= u8::from(is_garbled);
        self.write(&field);
    }
}

impl Tracks<'_> {
    fn size_code(&self) -> u8 {
        (self.0.sector / 128).ilog2() as u8
    }

    /// A track's sectors, each with its number, in an order that is not that of their numbers.
    fn track(&self, track: usize) -> Vec<(u8, &[u8], Read)> {
        let Self(floppy, image, read) = self;
        let sector = |place: usize| {
            let index = track * floppy.per_track + place;
            (place as u8 + 1, &image[index * floppy.sector..][..floppy.sector], read(index))
        };
        (0..floppy.per_track).map(|place| sector((place + track) % floppy.per_track)).collect()
    }

    fn cylinders(&self) -> usize {
        self.1.len() / (self.0.sides * self.0.per_track * self.0.sector)
    }

    fn mfm(&self, cylinder: usize, side: usize) -> Vec<u8> {
        let mut cells = Cells::default();
        for (number, data, read) in self.track(cylinder * self.0.sides + side) {
            if read != Read::NoId {
                cells.field(0xfe, &[cylinder as u8, side as u8, number, self.size_code()], false);
            }
            cells.write(&[0x4e; 22]);
            if read == Read::NoData {
                cells.write(&vec![0x4e; data.len() + 18]);
            } else {
                cells.field(0xfb, data, read == Read::Garbled);
            }
            cells.write(&[0x4e; 40]);
        }
        // The index lies anywhere, so a sector lies across the track's end, and the cells are not in step with the bytes.
        cells.0.rotate_left(1001 * cylinder);
        cells.0.chunks(8).map(|cells| cells.iter().rev().fold(0, |byte, &cell| byte << 1 | u8::from(cell))).collect()
    }

    pub fn hfe(&self) -> Vec<u8> {
        let mut image =
            [&b"HXCPICFE\0"[..], &[self.cylinders() as u8, self.0.sides as u8], b"\0\xfa\0\0\0\x07\x01\x01\0"].concat();
        image.resize(1024, 0xff);
        for cylinder in 0..self.cylinders() {
            let mut sides = [0, 1].map(|side| if side < self.0.sides { self.mfm(cylinder, side) } else { Vec::new() });
            let length = sides[0].len().max(sides[1].len());
            let entry = [image.len() / 512, 2 * length].map(|number| (number as u16).to_le_bytes());
            image[512 + 4 * cylinder..][..4].copy_from_slice(entry.as_flattened());
            for side in &mut sides {
                side.resize(length.next_multiple_of(256), 0x55);
            }
            image.extend(
                sides[0].chunks(256).zip(sides[1].chunks(256)).flat_map(|(front, back)| [front, back].concat()),
            );
        }
        image
    }

    pub fn imd(&self) -> Vec<u8> {
        let mut image = b"IMD 1.18: 04/03/1987 05:06:07\r\nsample\x1a".to_vec();
        for track in 0..self.cylinders() * self.0.sides {
            let mut sectors = self.track(track);
            sectors.retain(|sector| sector.2 != Read::NoId);
            let (cylinder, side) = ((track / self.0.sides) as u8, (track % self.0.sides) as u8);
            // Every third track has the two maps that are optional.
            let has_maps = track % 3 == 2;
            image.extend([5, cylinder, side | if has_maps { 0xc0 } else { 0 }, sectors.len() as u8, self.size_code()]);
            image.extend(sectors.iter().map(|sector| sector.0));
            if has_maps {
                image.extend([vec![cylinder; sectors.len()], vec![side; sectors.len()]].concat());
            }
            for (_, data, read) in sectors {
                match read {
                    Read::NoData => image.push(0),
                    Read::Garbled => image.extend([&[5, !data[0]], &data[1..]].concat()),
                    _ if data.iter().all(|&byte| byte == data[0]) => image.extend([2, data[0]]),
                    _ => image.extend([&[1], data].concat()),
                }
            }
        }
        image
    }
}
