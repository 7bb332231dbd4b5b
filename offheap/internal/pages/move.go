package pages

// This file moves a block to a longer place without holding two copies of it.
// Each piece is copied and then given to the host, so the move needs room only
// for the growth, for one piece, and for the new pages' records.
//
// The new pages count as used from the start, though they are not yet in memory.
// A credit of the old block's length, less that one piece, makes up for that.
// The credit falls in the same step as each old piece leaves the footprint, so no
// other request ever sees room that the move still needs.

// movePiece returns a length that is small beside the limit.
func (h *Heap) movePiece() Count { return For(min(max(h.limit/128, h.hostPage), 1<<20)) }

// PrepareMove is AllocBlock for a block that will replace one of old pages, and
// little more than the difference must fit the limit. Once it has succeeded nothing can
// fail, and the caller must call Move.
func (h *Heap) PrepareMove(old, n Count, align uintptr) (Grant, error) {
	return h.allocBlock(request{length: n, align: align, credit: old - min(old, h.movePiece())})
}

// Move copies the first n bytes of the block at from, and frees that block.
func (h *Heap) Move(to Grant, from Addr, n uintptr) {
	copyPiece := func(offset uintptr) {
		if offset < n {
			size := min(n-offset, h.movePiece().Bytes())
			copy((to.Addr + Addr(offset)).Bytes(size), (from + Addr(offset)).Bytes(size))
		}
	}
	if h.Offset(from) < h.Cap() {
		h.moveRun(h.RunAt(h.Page(from)), to.credit, copyPiece)
	} else {
		h.moveOutlier(from, to.credit, copyPiece)
	}
}

func (h *Heap) moveRun(old Run, credit Count, copyPiece func(offset uintptr)) {
	p := purging{credit: credit}
	for rest := old; rest.Length > 0; {
		var piece Run
		piece, rest = rest.Split(min(rest.Length, h.movePiece()))
		copyPiece((piece.Start - old.Start).Bytes())

		h.away.RLock()
		h.mu.Lock()
		if rest.Length > 0 {
			h.tag(rest, used)
		}
		h.used -= piece.Length
		h.depart(piece)
		h.mu.Unlock()
		h.surrender(piece, &p)
		h.away.RUnlock()
	}
	h.mu.Lock()
	h.credit -= p.credit // for pieces that the host has refused
	h.mu.Unlock()
	h.takeBack(p.refused)
}

func (h *Heap) moveOutlier(from Addr, credit Count, copyPiece func(offset uintptr)) {
	h.mu.Lock()
	o := *h.outliers.live[from]
	h.mu.Unlock()
	for offset := uintptr(0); offset < o.length.Bytes(); offset += h.movePiece().Bytes() {
		copyPiece(offset)
		piece := extent{from + Addr(offset), from + Addr(min(offset+h.movePiece().Bytes(), o.length.Bytes()))}
		_ = o.release(piece.inner(o.hostPage)) // the whole region goes at the end
	}
	h.dropOutlier(from, credit)
}
