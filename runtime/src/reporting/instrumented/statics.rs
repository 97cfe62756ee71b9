//! Finds statics in the executable's symbol table.

use std::fs::{self, File};
use std::sync::LazyLock;

use backtrace::SymbolName;
use object::read::elf::ElfFile64;
use object::{Endianness, Object, ObjectSegment, ObjectSymbol, ReadCache, SymbolKind};
use workmem_detector::{Extent, Region};

/// Each one's place in memory and its mangled name, by address.
static STATICS: LazyLock<Vec<(Extent, Vec<u8>)>> = LazyLock::new(|| read().unwrap_or_default());

/// The static that `address` is in, unless the executable is stripped.
pub(super) fn at(address: usize) -> Option<Region> {
    let before = STATICS.partition_point(|(extent, _)| extent.start <= address);
    let (extent, name) = STATICS[..before].last()?;
    let name = format!("{:#}", SymbolName::new(name));
    // LLVM adds such an ending when it moves, splits or renames a static.
    let name = name.split('.').next().filter(|name| !name.is_empty())?.to_owned();
    (address - extent.start < extent.size).then_some(Region::Static { name, extent: *extent })
}

fn read() -> Option<Vec<(Extent, Vec<u8>)>> {
    // Unlike `self`, this still works once the main thread has ended.
    let file = ReadCache::new(File::open("/proc/thread-self/exe").ok()?);
    let elf = ElfFile64::<Endianness, _>::parse(&file).ok()?;
    let bias = load_address()?.checked_sub(elf.segments().map(|part| part.address()).min()?)?;
    let data = elf.symbols().filter(|one| one.kind() == SymbolKind::Data && one.size() > 0);
    let statics = data.filter_map(|symbol| {
        let start = usize::try_from(symbol.address() + bias).ok()?;
        let size = usize::try_from(symbol.size()).ok()?;
        Some((Extent { start, size }, symbol.name_bytes().ok()?.to_owned()))
    });
    let mut statics: Vec<_> = statics.collect();
    statics.sort_by_key(|(extent, _)| extent.start);
    Some(statics)
}

/// Where the executable's first segment lies.
fn load_address() -> Option<u64> {
    let path = fs::read_link("/proc/thread-self/exe").ok()?;
    let maps = fs::read("/proc/thread-self/maps").ok()?;
    let maps = String::from_utf8_lossy(&maps);
    let mut own = maps.lines().filter(|line| line.ends_with(&*path.to_string_lossy()));
    // The symbolizer maps the file too. Only the copy that runs has this function in it.
    let code = load_address as fn() -> _ as usize as u64;
    own.by_ref().filter_map(file_start).take_while(|start| *start <= code).last()
}

/// The first address in a line of `maps`, if that maps the start of its file.
fn file_start(line: &str) -> Option<u64> {
    let mut fields = line.split(' ');
    let start = u64::from_str_radix(fields.next()?.split_once('-')?.0, 16).ok()?;
    (u64::from_str_radix(fields.nth(1)?, 16) == Ok(0)).then_some(start)
}
