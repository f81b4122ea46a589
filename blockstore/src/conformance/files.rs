//! The contract of a volume, call by call.

use std::io;

use super::pattern::pattern;
use crate::format::{ALIGN_BYTES, FileName, Role};
use crate::io::disk::Disk;
use crate::io::volume::{Access, Backing};
use crate::memory::{Budget, Buffer, PAGE_BYTES, Use};

fn expect(holds: bool, rule: &'static str) -> io::Result<()> {
    holds.then_some(()).ok_or_else(|| io::Error::other(rule))
}

fn fails_as<T>(result: io::Result<T>, kind: io::ErrorKind) -> bool {
    result.is_err_and(|error| error.kind() == kind)
}

async fn size_of_file(disk: &Disk, name: FileName) -> io::Result<Option<u64>> {
    let mut files = disk.list().await?.into_iter();
    Ok(files.find_map(|(other, bytes)| (other == name.to_string()).then_some(bytes)))
}

pub async fn check(disk: &Disk, budget: &Budget) -> io::Result<()> {
    disk.measure().await?;
    let holds = disk.stats().free_bytes > 0;
    expect(holds, "a new volume must have free space")?;
    check_small_files(disk).await?;
    check_aligned_file(disk, budget).await?;
    disk.sync_names().await
}

async fn check_small_files(disk: &Disk) -> io::Result<()> {
    use io::ErrorKind::{NotFound, UnexpectedEof};

    let (draft, name) = (Role::Partial.of(1), Role::Index.of(1));
    let content = pattern(1, 10_001);
    let read = |offset, bytes| disk.read(name, offset, Backing::zeroed(bytes), None);
    for stale in [draft, name] {
        disk.create(stale, Access::Buffered)
            .await?
            .commit(vec![7; 20_000])
            .await?;
    }
    let mut file = disk.create(draft, Access::Buffered).await?;
    file.commit(content[..33].to_vec()).await?;
    let holds = size_of_file(disk, draft).await? == Some(33);
    expect(holds, "create must replace a file")?;
    disk.rename(draft, name).await?;
    file.commit(content[33..].to_vec()).await?;
    let holds = size_of_file(disk, draft).await?.is_none();
    expect(holds, "rename must drop the old name")?;
    let holds = size_of_file(disk, name).await? == Some(10_001);
    expect(holds, "an open file must follow a rename")?;
    let holds = read(31, 9_000).await?.into_heap()? == content[31..9_031];
    expect(holds, "reads must give what was written")?;
    let past_end = read(10_000, 2).await;
    let holds = fails_as(past_end, UnexpectedEof);
    expect(holds, "a read at the end must move no bytes")?;

    disk.close(name);
    disk.remove(name).await?;
    let holds = size_of_file(disk, name).await?.is_none();
    expect(holds, "a removed file must not be listed")?;
    let all_not_found = fails_as(disk.read_start(name, 1).await, NotFound)
        && fails_as(disk.remove(name).await, NotFound)
        && fails_as(disk.rename(name, draft).await, NotFound);
    expect(
        all_not_found,
        "open, remove and rename must give NotFound for an unknown name",
    )
}

async fn check_aligned_file(disk: &Disk, budget: &Budget) -> io::Result<()> {
    let name = Role::Data.of(1);
    let content = pattern(2, 8 * PAGE_BYTES);
    // Holding every other page makes the buffers below come in pieces.
    let mut pages = budget.take(16 * PAGE_BYTES, Use::Read).await;
    let mut held: Vec<Buffer> = Vec::new();
    while pages.len() > 0 {
        drop(pages.split_to(PAGE_BYTES));
        held.push(pages.split_to(PAGE_BYTES));
    }
    let mut source = budget.take(content.len(), Use::Read).await;
    source.write(0, &content);
    let mut file = disk.create(name, Access::Aligned).await?;
    file.append(Backing::Pages(source.split_to(3 * ALIGN_BYTES)))
        .await?;
    file.append(Backing::Pages(source)).await?;
    file.sync().await?;

    let wanted = &content[ALIGN_BYTES..];
    let target = Backing::Pages(budget.take(wanted.len(), Use::Read).await);
    let target = disk.read(name, ALIGN_BYTES as u64, target, None).await?;
    let target = target.into_pages()?;
    let is_exact = target.chunks(0..wanted.len()).flatten().eq(wanted);
    expect(
        is_exact,
        "buffers in several pieces must be written and read in order",
    )?;
    disk.close(name);
    disk.remove(name).await
}
