package trace

import (
	"errors"
	"fmt"
	"io"
	"math/bits"
	"strconv"

	"github.com/heapwright/heapwright/internal/contract"
)

const (
	headerLines = 4
	countLine   = 3 // the header's line that counts operations
)

// parser reads the .rep format.
type parser struct {
	blocks
	header   int // lines of the header so far
	promised uint64
	seen     uint64 // operations in the file, with those that do nothing
}

func newParser() *parser { return &parser{blocks: newBlocks()} }

func (p *parser) parse(in *lines) error {
	var words [][]byte
	for !p.enough() {
		line, err := in.next()
		if err == io.EOF {
			return p.checkEnd()
		}
		if err != nil {
			return err
		}
		switch words = fields(words[:0], line); {
		case len(words) == 0:
		case p.seen == 0 && p.header < headerLines && isNumber(words[0]):
			err = p.headerLine(words)
		default:
			err = p.operation(words)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (p *parser) headerLine(words [][]byte) (err error) {
	if len(words) > 1 {
		return errors.New("a line of the header holds one number, and an operation starts with a, r or f")
	}
	if p.header++; p.header == countLine {
		p.promised, err = number("count of operations", words[0], 64)
	}
	return err
}

func (p *parser) checkHeader() error {
	if p.header != 0 && p.header != headerLines {
		return fmt.Errorf("the header has %d of its %d lines", p.header, headerLines)
	}
	return nil
}

func (p *parser) checkEnd() error {
	switch err := p.checkHeader(); {
	case err != nil:
		return err
	case p.header == 0 && p.seen == 0:
		return errors.New("the trace is empty")
	case p.seen < p.promised:
		return fmt.Errorf("the header promises %d operations, but the file ends after %d", p.promised, p.seen)
	}
	return nil
}

func (p *parser) operation(words [][]byte) (err error) {
	const lowerCase = 0x20
	kind := Kind(words[0][0] | lowerCase)
	if len(words[0]) > 1 || kind != Alloc && kind != Realloc && kind != Free {
		return fmt.Errorf("unknown operation %.20q: want a, r or f, or a log of valgrind, mtrace or heaptrack", words[0])
	}
	if err := p.checkHeader(); err != nil {
		return err
	}
	if kind == Free {
		err = p.freeLine(words[1:])
	} else {
		err = p.sizeLine(kind, words[1:])
	}
	if p.seen++; err == nil && (p.seen > maxOps || p.full()) {
		return errTooManyOps
	}
	return err
}

func (p *parser) freeLine(args [][]byte) error {
	if len(args) != 1 {
		return errors.New(`want "f ID"`)
	}
	if string(args[0]) == "-1" {
		return nil
	}
	id, err := number("id", args[0], 64)
	if err != nil {
		return err
	}
	if slot, ok := p.live.remove(id); ok {
		p.free(slot)
	} else if !p.empty.remove(id) {
		return fmt.Errorf("free of id %s, which is not live: a double free, or it was never allocated", args[0])
	}
	return nil
}

// sizeLine handles the two operations that give a block a size.
func (p *parser) sizeLine(kind Kind, args [][]byte) error {
	if len(args) != 2 && len(args) != 3 {
		return fmt.Errorf(`want "%c ID SIZE" or "%[1]c ID SIZE ALIGNMENT"`, kind)
	}
	id, err := number("id", args[0], 64)
	if err != nil {
		return err
	}
	size, err := number("size", args[1], bits.UintSize)
	if err != nil {
		return err
	}
	var align uint64
	if len(args) == 3 {
		if align, err = number("alignment", args[2], bits.UintSize); err != nil {
			return err
		}
		if align&(align-1) != 0 {
			return fmt.Errorf("alignment %d is no power of two", align)
		}
	}
	slot, live := p.live.find(id)
	switch {
	case !live:
		p.create(id, uintptr(size), uintptr(align))
	case kind == Alloc:
		return fmt.Errorf("allocation of id %s, which is already live", args[0])
	case align != 0 && uintptr(align) != p.block(slot).Align:
		return fmt.Errorf("a resize cannot change the alignment of id %s from %d to %d", args[0], p.block(slot).Align, align)
	case size == 0:
		p.empty.add(id)
		p.live.remove(id)
		p.free(slot)
	default:
		p.realloc(slot, uintptr(size))
	}
	return nil
}

// create gives a size to an id that has no block. An align of 0 is unstated.
func (p *parser) create(id uint64, size, align uintptr) {
	p.empty.remove(id)
	if align == 0 {
		align = contract.DefaultAlign
	}
	if size == 0 {
		p.empty.add(id)
		return
	}
	p.live.insert(id, p.alloc(size, align))
}

func isNumber(word []byte) bool {
	if word[0] > '9' {
		return false
	}
	_, err := strconv.ParseFloat(string(word), 64)
	return !errors.Is(err, strconv.ErrSyntax)
}

// number parses an unsigned integer of the given width in bits: decimal, or
// hexadecimal after 0x, as when addresses serve as ids.
func number(what string, word []byte, width int) (uint64, error) {
	const alwaysFits = 9 // digits
	var n uint64
	for i, c := range word {
		if c-'0' > 9 || i == alwaysFits {
			return unusualNumber(what, word, width)
		}
		n = 10*n + uint64(c-'0')
	}
	return n, nil
}

func unusualNumber(what string, word []byte, width int) (uint64, error) {
	digits, base := word, 10
	if len(word) > 2 && word[0] == '0' && (word[1] == 'x' || word[1] == 'X') {
		digits, base = word[2:], 16
	}
	n, err := strconv.ParseUint(string(digits), base, width)
	switch {
	case err == nil:
		return n, nil
	case errors.Is(err, strconv.ErrRange):
		return 0, fmt.Errorf("%s %.40s does not fit in %d bits", what, word, width)
	case word[0] == '-' && isNumber(word):
		return 0, fmt.Errorf("negative %s %.40s", what, word)
	}
	return 0, fmt.Errorf("%s %.40q is not a whole number", what, word)
}
