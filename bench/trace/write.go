package trace

import (
	"fmt"
	"io"
	"strconv"

	"github.com/heapwright/heapwright/internal/contract"
)

// WriteTo writes the trace as .rep text, which [Read] turns back into the same
// operations. The header holds a weight of 1, the number of ids, the number of
// operations and the peak live bytes. Only an alignment other than 8 is written.
func (t *Trace) WriteTo(w io.Writer) (written int64, err error) {
	text := fmt.Appendf(nil, "1\n%d\n%d\n%d\n", t.slots, t.len, t.peak)
	flush := func() error {
		n, err := w.Write(text)
		written, text = written+int64(n), text[:0]
		if err != nil {
			return fmt.Errorf("trace: %w", err)
		}
		return nil
	}
	for op := range t.Ops() {
		if len(text) >= bufferSize {
			if err := flush(); err != nil {
				return written, err
			}
		}
		text = append(op.appendText(text), '\n')
	}
	err = flush()
	return written, err
}

// String returns the operation as a line of a .rep file.
func (o Op) String() string { return string(o.appendText(nil)) }

func (o Op) appendText(text []byte) []byte {
	text = strconv.AppendInt(append(text, byte(o.Kind), ' '), int64(o.Slot), 10)
	if o.Kind != Free {
		text = strconv.AppendUint(append(text, ' '), uint64(o.Size), 10)
	}
	if o.Kind == Alloc && o.Align != contract.DefaultAlign {
		text = strconv.AppendUint(append(text, ' '), uint64(o.Align), 10)
	}
	return text
}
