/* Makes a kernel's entry point a Python function; calls.py has the codes. */
#include <stdbool.h>
#include <stddef.h>
#include <string.h>

/* What we need of Python's stable ABI, so that users need not install its headers. */
typedef struct Object Object;
typedef struct {
  void *buf, *obj;
  ptrdiff_t len, itemsize;
  int readonly, ndim;
  char *format;
  void *shape, *strides, *suboffsets, *internal;
} Buffer;
typedef struct { const char *name; void *function; int flags; const char *doc; } Method;
enum { CONTIGUOUS_WITH_FORMAT = 0x3c, FASTCALL = 0x80 };
extern Object _Py_NoneStruct, *PyExc_TypeError;
Object *PyCFunction_NewEx(Method *, Object *, Object *), *PyTuple_GetItem(Object *, ptrdiff_t);
Object *PyErr_Format(Object *, const char *, ...), *PyErr_Occurred(void);
Object *PyFloat_FromDouble(double), *PyLong_FromDouble(double), *Py_NewRef(Object *);
double PyFloat_AsDouble(Object *);
long PyLong_AsLong(Object *);
char *PyBytes_AsString(Object *);
int PyObject_GetBuffer(Object *, Buffer *, int);
void PyBuffer_Release(Buffer *), *PyLong_AsVoidPtr(Object *);
void *PyEval_SaveThread(void), PyEval_RestoreThread(void *);

static bool has_format(const char *format, char code) {
  const char own = format[0] == 'q' ? 'l' : format[0]; /* NumPy has two names for 64 bits */
  return code == '*' || (own == code && !format[1]);
}

/* If it cannot, an exception is set. */
static bool convert(Object *object, char code, Argument *argument) {
  if (code == 'R') return (argument->real = PyFloat_AsDouble(object)) != -1 || !PyErr_Occurred();
  if (code == 'W') return (argument->whole = PyLong_AsLong(object)) != -1 || !PyErr_Occurred();
  if (object == &_Py_NoneStruct) return argument->pointer = NULL, true;
  Buffer view;
  if (PyObject_GetBuffer(object, &view, CONTIGUOUS_WITH_FORMAT)) return false;
  const bool fits = has_format(view.format, code);
  if (!fits) PyErr_Format(PyExc_TypeError, "expected an array of '%c', not '%s'", code, view.format);
  argument->pointer = view.buf; /* the caller holds the array */
  PyBuffer_Release(&view);
  return fits;
}

static Object *call(Object *kernel, Object *const *objects, ptrdiff_t count) {
  double (*enter)(const Argument *) = PyLong_AsVoidPtr(PyTuple_GetItem(kernel, 0));
  const char *codes = PyBytes_AsString(PyTuple_GetItem(kernel, 1));
  const ptrdiff_t wanted = strlen(codes) - 1;
  if (count != wanted)
    return PyErr_Format(PyExc_TypeError, "expected %zd arguments, not %zd", wanted, count);
  Argument arguments[count];
  for (int k = 0; k < count; k++) if (!convert(objects[k], codes[k + 1], arguments + k)) return NULL;
  void *thread = PyEval_SaveThread(); /* so that progress is shown meanwhile */
  const double result = enter(arguments);
  PyEval_RestoreThread(thread);
  if (codes[0] == 'V') return Py_NewRef(&_Py_NoneStruct);
  return codes[0] == 'W' ? PyLong_FromDouble(result) : PyFloat_FromDouble(result);
}

/* The kernel is a tuple: its entry point's address, and the codes of its result and parameters. */
PUBLIC Object *as_function(Object *kernel) {
  static Method method = {"kernel", call, FASTCALL};
  return PyCFunction_NewEx(&method, kernel, NULL);
}
