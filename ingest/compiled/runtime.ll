; What every loop is linked with, in LLVM's assembly language: see entry.py.

; NumPy 2's binary interface, and its table of functions.
; An array: references, type, data, dimensions, shape, strides, base, dtype, flags
%ndarray = type { i64, ptr, ptr, i32, ptr, ptr, ptr, ptr, i32 }
; A dtype: references, type, scalar type, kind, letter, byte order, unused, number, flags, item size
%dtype = type { i64, ptr, ptr, i8, i8, i8, i8, i32, i64, i64 }
@kinelive_numpy_api = external global [94 x ptr]

; Python's stable interface, and C's.
declare double @PyFloat_AsDouble(ptr)
declare i32 @PyObject_IsTrue(ptr)
declare i32 @PyType_IsSubtype(ptr, ptr)
declare i64 @PyLong_AsLongLong(ptr)
declare ptr @PyBool_FromLong(i64) ; reads the lower half where a long has 32 bits
declare ptr @PyBytes_FromStringAndSize(ptr, i64)
declare ptr @PyErr_Occurred()
declare ptr @PyNumber_Long(ptr)
declare ptr @PyObject_CallFunctionObjArgs(ptr, ...)
declare ptr @Py_BuildValue(ptr, ...)
declare void @Py_DecRef(ptr)
declare ptr @malloc(i64)
declare void @free(ptr)

define ptr @numpy(i64 %index) {
  %at = getelementptr ptr, ptr @kinelive_numpy_api, i64 %index
  %found = load ptr, ptr %at
  ret ptr %found
}

; Whether the object is such an array, in this computer's byte order, and has all these flags.
define i1 @is_array(ptr %object, i32 %dimensions, i8 %kind, i64 %size, i32 %flags) noinline {
  %head = load { i64, ptr }, ptr %object
  %type = extractvalue { i64, ptr } %head, 1
  %PyArray_Type = call ptr @numpy(i64 2)
  %derived = call i32 @PyType_IsSubtype(ptr %type, ptr %PyArray_Type)
  %is_ndarray = icmp ne i32 %derived, 0
  br i1 %is_ndarray, label %compare, label %no
compare:
  %array = load %ndarray, ptr %object
  %its_dimensions = extractvalue %ndarray %array, 3
  %its_dtype = extractvalue %ndarray %array, 7
  %its_flags = extractvalue %ndarray %array, 8
  %item = load %dtype, ptr %its_dtype
  %its_kind = extractvalue %dtype %item, 3
  %its_order = extractvalue %dtype %item, 5
  %its_size = extractvalue %dtype %item, 9
  %shared_flags = and i32 %its_flags, %flags
  %a = icmp eq i32 %its_dimensions, %dimensions
  %b = icmp eq i8 %its_kind, %kind
  %c = icmp ne i8 %its_order, 62 ; ">"
  %d = icmp eq i64 %its_size, %size
  %e = icmp eq i32 %shared_flags, %flags
  %ab = and i1 %a, %b
  %cd = and i1 %c, %d
  %abcd = and i1 %ab, %cd
  %all = and i1 %abcd, %e
  ret i1 %all
no:
  ret i1 false
}

define double @to_float64(ptr %object) {
  %value = call double @PyFloat_AsDouble(ptr %object)
  ret double %value
}

define i64 @to_int64(ptr %object) noinline {
  %whole = call ptr @PyNumber_Long(ptr %object)
  %failed = icmp eq ptr %whole, null
  br i1 %failed, label %no, label %yes
yes:
  %value = call i64 @PyLong_AsLongLong(ptr %whole)
  call void @Py_DecRef(ptr %whole)
  ret i64 %value
no:
  ret i64 0
}

define i8 @to_bool(ptr %object) {
  %truth = call i32 @PyObject_IsTrue(ptr %object)
  %value = trunc i32 %truth to i8
  ret i8 %value
}

; A copy that NumPy owns, of an array of numba's, which is released.
; That is: memory, parent, items, item size, data, and then the shape and the strides.
define ptr @to_ndarray(ptr %array, i32 %dimensions, i32 %dtype_number) noinline {
  %head = load { ptr, ptr, i64, i64, ptr }, ptr %array
  %memory = extractvalue { ptr, ptr, i64, i64, ptr } %head, 0
  %data = extractvalue { ptr, ptr, i64, i64, ptr } %head, 4
  %shape = getelementptr i64, ptr %array, i32 5
  %strides = getelementptr i64, ptr %shape, i32 %dimensions
  %PyArray_Type = call ptr @numpy(i64 2)
  %PyArray_NewCopy = call ptr @numpy(i64 85)
  %PyArray_New = call ptr @numpy(i64 93)
  %view = call ptr %PyArray_New(ptr %PyArray_Type, i32 %dimensions, ptr %shape, i32 %dtype_number,
                                ptr %strides, ptr %data, i32 0, i32 0, ptr null)
  %failed = icmp eq ptr %view, null
  br i1 %failed, label %no, label %yes
yes:
  %copy = call ptr %PyArray_NewCopy(ptr %view, i32 0) ; in C's order
  call void @Py_DecRef(ptr %view)
  call void @NRT_decref(ptr %memory)
  ret ptr %copy
no:
  ret ptr null
}

; Calls native.py's `_fail` with an exception that numba has pickled.
define ptr @raise(ptr %fail, ptr %exception) noinline {
  %pickled = load { ptr, i32 }, ptr %exception
  %data = extractvalue { ptr, i32 } %pickled, 0
  %short_size = extractvalue { ptr, i32 } %pickled, 1
  %size = zext i32 %short_size to i64
  %bytes = call ptr @PyBytes_FromStringAndSize(ptr %data, i64 %size)
  %nothing = call ptr (ptr, ...) @PyObject_CallFunctionObjArgs(ptr %fail, ptr %bytes, ptr null)
  call void @Py_DecRef(ptr %bytes)
  ret ptr %nothing
}

; In place of numba's runtime. An array's memory is a count of references, and after 16 bytes its data.
; No other thread sees it, and an argument has none, so LLVM can leave out most of the counting.
define noalias ptr @NRT_MemInfo_alloc_aligned(i64 %size, i32 %alignment) {
  %whole_size = add i64 %size, 16
  %memory = call ptr @malloc(i64 %whole_size)
  %failed = icmp eq ptr %memory, null
  br i1 %failed, label %end, label %count
count:
  store i64 1, ptr %memory
  br label %end
end:
  ret ptr %memory
}

define ptr @NRT_MemInfo_data_fast(ptr %memory) {
  %data = getelementptr i8, ptr %memory, i64 16
  ret ptr %data
}

define void @NRT_incref(ptr %memory) alwaysinline {
  %borrowed = icmp eq ptr %memory, null
  br i1 %borrowed, label %end, label %count
count:
  %before = load i64, ptr %memory
  %after = add i64 %before, 1
  store i64 %after, ptr %memory
  br label %end
end:
  ret void
}

define void @NRT_decref(ptr %memory) alwaysinline {
  %borrowed = icmp eq ptr %memory, null
  br i1 %borrowed, label %end, label %count
count:
  %before = load i64, ptr %memory
  %after = sub i64 %before, 1
  store i64 %after, ptr %memory
  %unused = icmp eq i64 %after, 0
  br i1 %unused, label %release, label %end
release:
  call void @free(ptr %memory)
  br label %end
end:
  ret void
}
