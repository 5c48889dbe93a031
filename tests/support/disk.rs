//! Files one after the other, as a format leaves them.

#[derive(Default)]
pub struct Disk(pub Vec<u8>);

impl Disk {
    /// At the next sector, after at least `gap` zeros. Gives its offset.
    pub fn file(&mut self, gap: usize, bytes: &[u8]) -> usize {
        let start = (self.0.len() + gap).next_multiple_of(512);
        self.0.resize(start, 0);
        self.0.extend(bytes);
        start
    }

    /// Inside a record of NTFS.
    pub fn resident(&mut self, bytes: &[u8]) {
        let mut record = [&b"FILE\x30\0\x03\0"[..], &[0; 40], b"MK", &[0; 310], bytes].concat();
        record.resize(1024, 0);
        for (end, kept) in [(510, 50), (1022, 52)] {
            record.copy_within(end..end + 2, kept);
            record[end..end + 2].copy_from_slice(b"MK");
        }
        self.file(0, &record);
    }
}
