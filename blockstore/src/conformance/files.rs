//! The contract of a volume, call by call.

use std::io;
use std::sync::Arc;

use super::pattern;
use crate::Access;
use crate::disk::Disk;
use crate::disk::names::{FileName, Role};
use crate::memory::{Budget, Buffer, PAGE_BYTES, Use};
use crate::volume::{ALIGN_BYTES, Backing};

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

pub async fn check(disk: &Disk, budget: &Arc<Budget>) -> io::Result<()> {
    disk.measure().await?;
    expect(
        disk.stats().free_bytes > 0,
        "a new volume must have free space",
    )?;
    check_small_files(disk).await?;
    check_aligned_file(disk, budget).await?;
    disk.sync_names().await
}

async fn check_small_files(disk: &Disk) -> io::Result<()> {
    use io::ErrorKind::{NotFound, UnexpectedEof};

    let (draft, name) = (Role::Partial.of(1), Role::Index.of(1));
    let content = pattern(1, 10_001);
    for stale in [draft, name] {
        disk.create(stale, Access::Buffered)
            .await?
            .commit(vec![7; 20_000])
            .await?;
    }
    let mut file = disk.create(draft, Access::Buffered).await?;
    file.commit(content[..33].to_vec()).await?;
    expect(
        size_of_file(disk, draft).await? == Some(33),
        "create must replace a file",
    )?;
    disk.rename(draft, name).await?;
    file.commit(content[33..].to_vec()).await?;
    expect(
        size_of_file(disk, draft).await?.is_none(),
        "rename must drop the old name",
    )?;
    expect(
        size_of_file(disk, name).await? == Some(10_001),
        "an open file must follow a rename",
    )?;
    expect(
        disk.read_bytes(name, 31, 9_000).await? == content[31..9_031],
        "reads must give what was written",
    )?;
    let past_end = disk.read_bytes(name, 10_000, 2).await;
    expect(
        fails_as(past_end, UnexpectedEof),
        "a read at the end must move no bytes",
    )?;

    disk.close(name);
    disk.remove(name).await?;
    expect(
        size_of_file(disk, name).await?.is_none(),
        "a removed file must not be listed",
    )?;
    let all_not_found = fails_as(disk.read_start(name, 1).await, NotFound)
        && fails_as(disk.remove(name).await, NotFound)
        && fails_as(disk.rename(name, draft).await, NotFound);
    expect(
        all_not_found,
        "open, remove and rename must give NotFound for an unknown name",
    )
}

async fn check_aligned_file(disk: &Disk, budget: &Arc<Budget>) -> io::Result<()> {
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
    let target = budget.take(wanted.len(), Use::Read).await;
    let target = disk
        .read_pages(name, ALIGN_BYTES as u64, target, None)
        .await?;
    let is_exact = target.chunks(0..wanted.len()).flatten().eq(wanted);
    expect(
        is_exact,
        "buffers in several pieces must be written and read in order",
    )?;
    disk.close(name);
    disk.remove(name).await
}
