//! Well-known kinds of file that fmtx does not read, and what to do with each.

use crate::diagnostics::Error;
use crate::source::{Source, is_all_zeros};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Foreign {
    /// The kind's name with an article: "a 7z archive".
    pub name: &'static str,
    pub advice: &'static str,
    /// Whether such a file could hold something that fmtx reads, so that a search has to name it.
    pub is_container: bool,
    /// Whether it is a disk whose bytes are packed, encrypted or out of order, so that carving may miss its files.
    pub is_encoded_disk: bool,
}

const fn container(name: &'static str, advice: &'static str) -> Foreign {
    Foreign { is_container: true, ..plain(name, advice) }
}

const fn encoded_disk(name: &'static str, advice: &'static str) -> Foreign {
    Foreign { is_encoded_disk: true, ..container(name, advice) }
}

const fn plain(name: &'static str, advice: &'static str) -> Foreign {
    Foreign { name, advice, is_container: false, is_encoded_disk: false }
}

const FLUX: &str = "convert it with: gw convert --format ibm.scan IN OUT.imd";
const OTHER_DISK: &str = "if it is one whose first cylinder is lost, pass --format qlmedia";
const OTHER_CARTRIDGE: &str = "save it as a QLay image (.mdv) with the program that made it";
const VIRTUAL_DISK: &str = "convert it with: qemu-img convert -O raw IN OUT.img";
const OTHER_FILE_SYSTEM: &str = "mount it read-only and name the folder there, or search it with --carve";
/// How a FAT boot sector says that its partition is encrypted with BitLocker To Go.
const BITLOCKER_GUID: &[u8] = b"\x3b\xd6\x67\x49\x29\x2e\xd8\x4a\x83\x99\xf6\xa3\x39\xe3\xd0\x01";

impl Foreign {
    /// The advice mentions 7z because Debian's zip 3.0 silently cuts short a member that spans more than two parts.
    pub const SPANNED_ZIP: Self = container(
        "a part of a spanned zip",
        "join the parts with: zip -s0 NAME.zip --out whole.zip, or if that cuts a large member short, unpack it with 7z x",
    );
    pub const COMPRESSED_VMDK: Self = encoded_disk("a compressed VMDK virtual disk", VIRTUAL_DISK);
    /// dBASE shares the ending `.dbf` with QL databases, so a dBASE table is not reported as a damaged one of those.
    pub const DBASE: Self = plain("a dBASE table", "open it in a spreadsheet; QL Archive shares only the .dbf ending");

    /// Tells a kind that has no magic by a file's length. This is the last resort, as any file may be that long.
    pub fn by_length(length: u64) -> Option<Self> {
        (length == 160_140).then_some(container("a MicroPicoDrive image", OTHER_CARTRIDGE))
    }

    /// Tells the kind from a file's first bytes.
    pub fn of(head: &[u8]) -> Option<Self> {
        let at = |offset: usize, magic: &[u8]| head.get(offset..).is_some_and(|rest| rest.starts_with(magic));
        Some(match head {
            [_, _, b'-', b'l', b'h' | b'z', _, b'-', ..] => container(
                "an LZH archive (as KiSS paper-doll sets are)",
                "unpack it with lha x; KISS archives are something else",
            ),
            _ if at(0, b"7z\xbc\xaf\x27\x1c") => container("a 7z archive", "unpack it with 7z x"),
            _ if at(0, b"Rar!\x1a\x07") => container("a RAR archive", "unpack it with unrar x"),
            [0x1f, 0x9d, flags, ..] if (9..=16).contains(&(flags & 0x7f)) => {
                container("a compress (.Z) file", "unpack it with uncompress or gzip -d")
            }
            [0x04, 0x22, 0x4d, 0x18, ..] | [0x02, 0x21, 0x4c, 0x18, ..] => {
                container("an lz4 file", "unpack it with lz4 -d")
            }
            [b'L', b'Z', b'I', b'P', 0 | 1, ..] => container("an lzip file", "unpack it with lzip -d"),
            _ if is_lzma(head) => container("an .lzma file", "unpack it with xz -d"),
            _ if at(0, b"QLW1") || at(0, b"LQ1W") => {
                container("a Qubide hard disk", "copy its files to a QLWA disk or a floppy image in an emulator")
            }
            [b'S', b'C', b'P', _, _, 0..=32, first, last, ..] if first <= last && *last <= 168 && has_nul(head) => {
                container("an SCP flux image", FLUX)
            }
            [0x0d, 0x04, _, _, ..] if at(4, b"host_date=") || at(4, b"name=") || at(4, b"sck=") => {
                container("a KryoFlux stream", FLUX)
            }
            [b'T', b'D', 0, _, 10..=21, ..] | [b't', b'd', 0, _, 10..=21, ..] => container("a TeleDisk image", FLUX),
            _ if at(0, b"EXTENDED CPC DSK") || at(0, b"MV - CPC") => container("a CPC DSK track image", FLUX),
            _ if at(0, b"HXCHFEV3") => container("an HFE track image of version 3", FLUX),
            _ if at(0, b"HXCPICFE") => container("an HFE track image of no QL floppy", OTHER_DISK),
            [b'I', b'M', b'D', b' ', b'0'..=b'9', b'.', ..] => {
                container("an IMD track image of no QL floppy", OTHER_DISK)
            }
            _ if at(0, b"QLMDVRAW") => container("a QLMDVRAW microdrive image", OTHER_CARTRIDGE),
            _ if at(0, b"QFI\xfb") => encoded_disk("a qcow2 virtual disk", VIRTUAL_DISK),
            [b'K', b'D', b'M', b'V', _, 0, 0, 0, _, _, flags, ..] if flags & 1 == 1 => Self::COMPRESSED_VMDK,
            _ if at(0, b"KDMV") && has_nul(head) => encoded_disk("a VMDK virtual disk", VIRTUAL_DISK),
            _ if at(0, b"vhdxfile") || at(0, b"conectix\0") => encoded_disk("a VHD virtual disk", VIRTUAL_DISK),
            _ if at(64, b"\x7f\x10\xda\xbe") => encoded_disk("a VDI virtual disk", VIRTUAL_DISK),
            _ if at(0, b"EVF\t\r\n\xff\0") || at(0, b"EVF2\r\n\x81\0") => {
                encoded_disk("an E01 disk image", "convert it with: ewfexport -f raw IN")
            }
            _ if at(0, b"partclone-image") && has_nul(head) => encoded_disk(
                "a partclone image",
                "convert it with: partclone.restore --restore_raw_file -s IN -o OUT.img",
            ),
            _ if at(0, b"LUKS\xba\xbe") => encoded_disk(
                "a disk that is encrypted with LUKS",
                "unlock it with: cryptsetup open --readonly DEVICE NAME, and read /dev/mapper/NAME",
            ),
            _ if at(3, b"-FVE-FS-") || at(424, BITLOCKER_GUID) => encoded_disk(
                "a disk that is encrypted with BitLocker",
                "unlock it in Windows, or with: cryptsetup open --type bitlk --readonly DEVICE NAME",
            ),
            _ if at(0, b"XFSB") && has_nul(head) => container("an XFS file system", OTHER_FILE_SYSTEM),
            _ if at(32, b"NXSB") && has_nul(head) => container("an APFS file system", OTHER_FILE_SYSTEM),
            _ if at(0, b"SQLite format 3\0") => {
                plain("an SQLite database", "if it is ATBU's history, name the store's folder")
            }
            _ if is_dbase(head) => Self::DBASE,
            _ if is_web_page(head) => {
                plain("a web page", "a download may have saved a login or error page; fetch the file again")
            }
            _ => return None,
        })
    }

    /// Tells the kinds of disk whose magic lies past their first sector.
    pub fn of_disk(disk: &Source) -> Option<Self> {
        let at = |offset: u64, magic: &[u8]| disk.peek(offset..offset + magic.len() as u64) == magic;
        // A label of ZFS has a list of settings, and then a ring of uberblocks.
        let has_uberblock =
            || disk.peek(128 << 10..256 << 10).chunks(1024).any(|slot| slot.starts_with(b"\x0c\xb1\xba\0\0\0\0\0"));
        Some(match () {
            () if at(512, b"LABELONE") => {
                container("an LVM volume", "activate it with vgchange -ay, and read the device in /dev/mapper")
            }
            () if at(1024, b"H+\0\x04") || at(1024, b"HX\0\x05") => container("an HFS+ file system", OTHER_FILE_SYSTEM),
            () if at(65600, b"_BHRfS_M") => container("a btrfs file system", OTHER_FILE_SYSTEM),
            () if is_all_zeros(disk.head()) && has_uberblock() => container("a ZFS pool", OTHER_FILE_SYSTEM),
            () => return None,
        })
    }

    pub fn into_error(self) -> Error {
        Error::unsupported(format!("this is {}, which fmtx does not read", self.name)).hint(self.advice)
    }
}

/// A short magic of letters may also start a text, which has no NUL.
fn has_nul(head: &[u8]) -> bool {
    head.contains(&0)
}

fn is_web_page(head: &[u8]) -> bool {
    let text = head.strip_prefix("\u{feff}".as_bytes()).unwrap_or(head).trim_ascii_start();
    let is_tag =
        |start: &[u8], tag: &str| start.get(..tag.len()).is_some_and(|own| own.eq_ignore_ascii_case(tag.as_bytes()));
    let mut tags = memchr::memchr_iter(b'<', text).filter_map(|at| text.get(at..));
    text.starts_with(b"<")
        && tags.any(|start| ["<!doctype html", "<html", "<head>"].iter().any(|tag| is_tag(start, tag)))
}

/// `.lzma` has no magic, so this looks for the usual settings, a dictionary of whole pages, and a size that is unknown
/// or below 2^40.
fn is_lzma(head: &[u8]) -> bool {
    let [0x5d, 0, _, _, _, _, _, _, _, _, high, higher, highest, 0, ..] = *head else { return false };
    matches!([high, higher, highest], [0, 0, 0] | [0xff, 0xff, 0xff])
}

/// dBASE has no magic, so this looks for a version, a date, and a header of 32-byte descriptors.
fn is_dbase(head: &[u8]) -> bool {
    let [version, _year, 1..=12, 1..=31, _, _, _, _, low, high, ..] = *head else { return false };
    let header_length = u16::from_le_bytes([low, high]);
    matches!(version, 0x03..=0x05 | 0x30..=0x32 | 0x43 | 0x63 | 0x83 | 0x8b | 0xcb | 0xf5 | 0xfb)
        && header_length > 32
        && matches!(header_length % 32, 1 | 2 | 5 | 8)
}
