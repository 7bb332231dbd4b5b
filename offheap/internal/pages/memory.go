package pages

import (
	"unsafe"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/vmem"
)

// Size is the size of a page in bytes.
const Size = 8 << 10

// Count is a number of pages. A page is named by the count of pages before it.
type Count uint32

// Page is the number of a page.
type Page = Count

// None is the number of no page: the end of a list.
const None = ^Page(0)

// Bytes returns the size of n pages, which is also the offset of page n.
func (n Count) Bytes() uintptr { return uintptr(n) * Size }

// Label is what the heap's user says of a page. It is zero until the user sets
// it, and must be zero again before the page is freed.
type Label struct {
	Class uint8 // what the page holds
	Back  uint8 // how many pages earlier its run starts
}

// Note is the room that the heap's user has in the record of a run in use.
type Note [12]uint64

// record describes a run. Each page has one, but only those of a run's first
// and last page mean anything, and in the last only length and state do.
type record struct {
	length Count
	state  state
	links  [2]link // of a free run: see byLength and byAge
	_      [8]byte // so that records share no cache line
	note   Note
}

const (
	labelSize  = unsafe.Sizeof(Label{})
	recordSize = unsafe.Sizeof(record{})
)

// Memory is a region cut into three arrays, each indexed by page number:
//
//	┌────────┬───────────┬──────────────────────────────┐
//	│ labels │ records   │ pages                        │
//	└────────┴───────────┴──────────────────────────────┘
//
// It is a small value that never changes, so a fast path may keep a copy.
type Memory struct {
	data, labels, records unsafe.Pointer
}

// reserve makes a region for capacity pages. All labels are readable from the
// start, so that any pointer into the region can be looked up.
func reserve(capacity Count) (*vmem.Region, Memory, error) {
	const hugePage = 2 << 20
	labels := alloc.AlignUp(uintptr(capacity)*labelSize, hugePage)
	records := alloc.AlignUp(uintptr(capacity)*recordSize, hugePage)
	region, err := vmem.Reserve(labels + records + capacity.Bytes())
	if err != nil {
		return nil, Memory{}, err
	}
	if err := region.Commit(0, labels); err != nil {
		region.Close() // the commit's error is the one that explains
		return nil, Memory{}, err
	}
	base := region.Base()
	return region, Memory{
		labels:  base,
		records: unsafe.Add(base, labels),
		data:    unsafe.Add(base, labels+records),
	}, nil
}

// Pointer returns the address at an offset from the first page.
func (m *Memory) Pointer(offset uintptr) unsafe.Pointer { return unsafe.Add(m.data, offset) }

// Offset is the inverse of Pointer. For an address outside the pages, on
// either side, the result is at least the heap's capacity.
func (m *Memory) Offset(p unsafe.Pointer) uintptr { return uintptr(p) - uintptr(m.data) }

// Label returns the label of the page that holds offset.
func (m *Memory) Label(offset uintptr) *Label {
	return (*Label)(unsafe.Add(m.labels, offset/Size*labelSize))
}

// Note returns the note of the run in use that starts at p. A new run's note
// holds arbitrary bytes.
func (m *Memory) Note(p Page) *Note { return &m.record(p).note }

// Len returns the length of the run that starts at p.
func (m *Memory) Len(p Page) Count { return m.record(p).length }

func (m *Memory) record(p Page) *record {
	return (*record)(unsafe.Add(m.records, uintptr(p)*recordSize))
}

// padding returns the number of pages from p to the next address that is a
// multiple of align.
func (m *Memory) padding(p Page, align uintptr) Count {
	return Count(-(uintptr(m.data) + p.Bytes()) & (align - 1) / Size)
}

// extent is the bytes from start up to end, as offsets in the region.
// It is empty if end <= start.
type extent struct{ start, end uintptr }

func (m *Memory) dataOf(r run) extent {
	base := uintptr(m.data) - uintptr(m.labels)
	return extent{base + r.start.Bytes(), base + r.end().Bytes()}
}

func (m *Memory) recordsOf(r run) extent {
	base := uintptr(m.records) - uintptr(m.labels)
	return extent{base + uintptr(r.start)*recordSize, base + uintptr(r.end())*recordSize}
}

func (m *Memory) zero(e extent) {
	clear(unsafe.Slice((*byte)(unsafe.Add(m.labels, e.start)), e.len()))
}

func (e extent) len() uintptr { return max(e.start, e.end) - e.start }

// inner returns the whole units within e, and outer the units that touch it.
func (e extent) inner(unit uintptr) extent {
	return extent{alloc.AlignUp(e.start, unit), e.end &^ (unit - 1)}
}

func (e extent) outer(unit uintptr) extent {
	return extent{e.start &^ (unit - 1), alloc.AlignUp(e.end, unit)}
}

func (e extent) within(o extent) extent { return extent{max(e.start, o.start), min(e.end, o.end)} }
